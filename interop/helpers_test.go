package interop

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testenv"
)

var binDir string

func TestMain(m *testing.M) {
	binDir = Must(os.MkdirTemp("", "interop"))
	defer os.RemoveAll(binDir)
	m.Run()
}

// builder returns a function that builds a program of this repository once.
func builder(dir string) func() string {
	return sync.OnceValue(func() string {
		path := filepath.Join(binDir, filepath.Base(dir)+".exe")
		if out, err := exec.Command("go", "build", "-C", dir, "-o", path, ".").CombinedOutput(); err != nil {
			panic(fmt.Sprintf("building %s: %v\n%s", dir, err, out))
		}
		return path
	})
}

var (
	sendrecv = builder("../cmd/sendrecv")
	badlink  = builder("../bench/badlink")
)

// listen starts sendrecv as a listener on loopback. wait returns its standard error.
func listen(t *testing.T, args ...string) (address string, wait func() string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), sendrecv(), append(args, "--listen", "127.0.0.1:0")...)
	var log bytes.Buffer
	stderr := bufio.NewReader(io.TeeReader(Must(cmd.StderrPipe()), &log))
	Check(t, cmd.Start())
	for found := false; !found; {
		line, err := stderr.ReadString('\n')
		if err != nil {
			t.Fatalf("%v did not listen:\n%s", cmd, &log)
		}
		address, found = strings.CutPrefix(strings.TrimSpace(line), "listening on ")
	}
	return address, func() string {
		t.Helper()
		Must(io.Copy(io.Discard, stderr))
		if err := cmd.Wait(); err != nil {
			t.Fatalf("%v: %v\n%s", cmd, err, &log)
		}
		return log.String()
	}
}

// acrossBadlink runs two shell commands on the two sides of an emulated link, and
// returns its report. B is at 10.77.0.2.
func acrossBadlink(t *testing.T, link, a, b string) string {
	t.Helper()
	NeedRoot(t)
	Need(t, "ip")
	return Run(t, badlink(), append(strings.Fields(link), "--a", a, "--b", b)...)
}

// hashed is one line of ffmpeg's framemd5.
type hashed struct {
	seconds float64
	md5     string
}

// frameHashes has ffmpeg hash a file's decoded pictures ("v") or its audio packets ("a").
func frameHashes(t *testing.T, path, kind string) (frames []hashed) {
	t.Helper()
	if Run(t, "ffprobe", "-v", "error", "-select_streams", kind, "-show_entries", "stream=index", "-of", "csv", path) == "" {
		return nil
	}
	args := []string{"-v", "error", "-xerror", "-copyts", "-noautorotate", "-i", path, "-map", "0:" + kind + ":0"}
	if kind == "a" {
		args = append(args, "-c", "copy")
	} else {
		args = append(args, "-fps_mode", "passthrough", "-enc_time_base", "1:1000000")
	}
	var num, den float64
	for line := range strings.Lines(Run(t, "ffmpeg", append(args, "-f", "framemd5", "-")...)) {
		if fields := strings.Split(strings.ReplaceAll(strings.TrimSpace(line), " ", ""), ","); line[0] != '#' {
			frames = append(frames, hashed{Must(strconv.ParseFloat(fields[2], 64)) * num / den, fields[5]})
		} else if strings.HasPrefix(line, "#tb") {
			Must(fmt.Sscanf(line, "#tb 0: %f/%f", &num, &den))
		}
	}
	return frames
}

// expectSameMedia wants the same pictures and audio packets, each within a
// millisecond of its time.
func expectSameMedia(t *testing.T, source, recording string) {
	t.Helper()
	for _, kind := range []string{"v", "a"} {
		want, got := frameHashes(t, source, kind), frameHashes(t, recording, kind)
		if len(got) != len(want) || kind == "v" && len(want) == 0 {
			t.Fatalf("%s: %d frames, want %d", kind, len(got), len(want))
		}
		worst := 0.0
		for i := range want {
			if worst = max(worst, math.Abs(got[i].seconds-want[i].seconds)); got[i].md5 != want[i].md5 || worst > 0.001 {
				t.Fatalf("%s: frame %d is %v, want %v", kind, i, got[i], want[i])
			}
		}
		t.Logf("%s: %d frames alike, at most %.3f ms apart", kind, len(want), 1000*worst)
	}
}

// tshark returns the distinct values of a field in the packets that match filter.
func tshark(t *testing.T, path, filter, field string) []string {
	t.Helper()
	out := Run(t, "tshark", "-n", "-r", path, "-o", "ip.check_checksum:TRUE", "-Y", filter, "-T", "fields", "-e", field)
	return slices.Compact(slices.Sorted(strings.FieldsSeq(out)))
}
