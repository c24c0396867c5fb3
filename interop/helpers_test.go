package interop

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"maps"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

var binDir string

// prebuiltVariable names the parent's binDir, for a test that runs again in a namespace of its own.
const prebuiltVariable = "DCCPMEDIA_PREBUILT"

func TestMain(m *testing.M) {
	// These have no tight deadline, so a slow program passes them too.
	ShortModeRunsOnly(TestRotation, TestColourAspectAndLabelsCross, TestRecordsAgainstOpenSSL, TestSRTPKeysAreOpenSSLs)
	binDir = os.Getenv(prebuiltVariable)
	if binDir != "" {
		m.Run()
		return
	}
	binDir = Must(os.MkdirTemp("", "interop"))
	defer os.RemoveAll(binDir)
	m.Run()
}

// detectsRaces reports whether the tests were built with the race detector. The programs that they run then are too,
// and exit with a failure if it finds anything.
func detectsRaces() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// builder returns a function that builds a program of this repository once.
func builder(dir string) func() string {
	return sync.OnceValue(func() string {
		path := filepath.Join(binDir, filepath.Base(dir)+".exe")
		if _, err := os.Stat(path); err == nil {
			return path
		}
		build := exec.Command("go", "build", "-C", dir, fmt.Sprint("-race=", detectsRaces()), "-o", path, ".")
		if out, err := build.CombinedOutput(); err != nil {
			panic(fmt.Sprintf("building %s: %v\n%s", dir, err, out))
		}
		return path
	})
}

var (
	sendrecv = builder("../cmd/sendrecv")
	badlink  = builder("../bench/badlink")
)

// process is a program whose standard error a test follows.
type process struct {
	*exec.Cmd
	address string // where it listens
	stderr  *bufio.Reader
	log     bytes.Buffer
}

func command(t *testing.T, args ...string) *exec.Cmd {
	return exec.CommandContext(t.Context(), sendrecv(), args...)
}

// startListener has cmd listen on loopback, and waits until it does.
func startListener(t *testing.T, cmd *exec.Cmd) *process {
	t.Helper()
	cmd.Args = append(cmd.Args, "--listen", "127.0.0.1:0")
	l := &process{Cmd: cmd}
	l.start(t)
	l.address = l.await(t, "listening on ")
	return l
}

func (l *process) start(t *testing.T) {
	l.stderr = bufio.NewReader(io.TeeReader(Must(l.StderrPipe()), &l.log))
	Check(t, l.Start())
}

// await reads standard error up to a line that holds text, and returns what follows that.
func (l *process) await(t *testing.T, text string) string {
	t.Helper()
	for {
		line, err := l.stderr.ReadString('\n')
		if err != nil {
			t.Fatalf("%v never said %q:\n%s", l.Cmd, text, &l.log)
		}
		if _, rest, found := strings.Cut(line, text); found {
			return strings.TrimSpace(rest)
		}
	}
}

// expect waits for the end, wants that exit status, and returns standard error.
func (l *process) expect(t *testing.T, status int) string {
	t.Helper()
	Must(io.Copy(io.Discard, l.stderr))
	if err := l.Wait(); l.ProcessState.ExitCode() != status {
		t.Fatalf("%v: %v, want exit status %d\n%s", l.Cmd, err, status, &l.log)
	}
	return l.log.String()
}

func expectLastLine(t *testing.T, log, want string) {
	t.Helper()
	if lines := strings.Split(strings.TrimSpace(log), "\n"); !strings.Contains(lines[len(lines)-1], want) {
		t.Errorf("want %q at the end of\n%s", want, log)
	}
}

// listen starts sendrecv as a listener on loopback. wait returns its standard error.
func listen(t *testing.T, args ...string) (address string, wait func() string) {
	t.Helper()
	l := startListener(t, command(t, args...))
	return l.address, func() string {
		t.Helper()
		return l.expect(t, 0)
	}
}

// sideBySide runs subtests that mostly wait, more of them at once than t.Parallel would.
func sideBySide(t *testing.T, tests map[string]func(*testing.T)) {
	var all sync.WaitGroup
	slots := make(chan struct{}, 8)
	for _, name := range slices.Sorted(maps.Keys(tests)) {
		slots <- struct{}{}
		all.Go(func() {
			defer func() { <-slots }()
			t.Run(name, tests[name])
		})
	}
	all.Wait()
}

// encode has ffmpeg make a file of moving pictures and a tone.
func encode(t *testing.T, name string, seconds float64, options string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	inputs := fmt.Sprintf("-v error -f lavfi -i testsrc2=s=160x120:r=25:d=%g "+
		"-f lavfi -i sine=r=48000:d=%[1]g -threads 1 ", seconds)
	Run(t, "ffmpeg", append(strings.Fields(inputs+options), path)...)
	return path
}

// acrossBadlink runs two shell commands on the two sides of an emulated link, and
// returns its report. B is at 10.77.0.2.
func acrossBadlink(t *testing.T, link, a, b string) string {
	t.Helper()
	NeedRoot(t)
	Need(t, "ip")
	return Run(t, badlink(), append(strings.Fields("--timeout 90s "+link), "--a", a, "--b", b)...)
}

// hashed is one line of ffmpeg's framemd5.
type hashed struct {
	seconds float64
	md5     string
}

// hashes has ffmpeg hash a file's decoded pictures, under "v", and its audio packets, under "a".
func hashes(t *testing.T, path string, options ...string) map[string][]hashed {
	t.Helper()
	listing := Run(t, "ffmpeg",
		slices.Concat(strings.Fields("-v error -xerror -copyts -noautorotate -threads 1 -i"), []string{path},
			strings.Fields("-map 0:v:0? -map 0:a:0? -c:a copy "+
				"-fps_mode:v passthrough -enc_time_base:v 1:1000000 -autoscale 0"),
			options, []string{"-f", "framemd5", "-"})...)
	if options == nil && strings.HasSuffix(path, "ts") && strings.Contains(listing, ": aac\n") {
		return hashes(t, path, "-bsf:a", "aac_adtstoasc") // MPEG-TS adds a header to each packet
	}
	return parseHashes(listing)
}

func parseHashes(listing string) map[string][]hashed {
	frames, kinds, units := map[string][]hashed{}, map[string]string{}, map[string]float64{}
	for line := range strings.Lines(listing) {
		switch f := strings.FieldsFunc(line, func(c rune) bool { return strings.ContainsRune(" ,:/\n", c) }); {
		case f[0] == "#tb":
			units[f[1]] = Must(strconv.ParseFloat(f[2], 64)) / Must(strconv.ParseFloat(f[3], 64))
		case f[0] == "#media_type":
			kinds[f[1]] = f[2][:1]
		case line[0] != '#':
			frames[kinds[f[0]]] = append(frames[kinds[f[0]]],
				hashed{Must(strconv.ParseFloat(f[2], 64)) * units[f[0]], f[5]})
		}
	}
	return frames
}

// frameHashes returns one kind of a file's hashes.
func frameHashes(t *testing.T, path, kind string) []hashed {
	t.Helper()
	return hashes(t, path)[kind]
}

// expectSameMedia wants the same pictures and audio packets, each within a
// millisecond of its time.
func expectSameMedia(t *testing.T, source, recording string) {
	t.Helper()
	expectCarried(t, source, recording, "")
}

// expectCarried is expectSameMedia for a recording that must lack one kind of track.
// MPEG-TS may move all times by whole seconds.
func expectCarried(t *testing.T, source, recording, leftOut string) {
	t.Helper()
	want, got := hashes(t, source), hashes(t, recording)
	if delete(want, leftOut); len(want) == 0 {
		t.Fatalf("%s has nothing to compare", source)
	}
	var shift float64
	for kind, frames := range got {
		if filepath.Ext(recording) == ".ts" && want[kind] != nil {
			shift = math.Round(frames[0].seconds - want[kind][0].seconds)
		}
	}
	for _, kind := range []string{"v", "a"} {
		expectSameFrames(t, kind, want[kind], got[kind], shift)
	}
}

// expectSameFrames wants got to be shift seconds later than want, within a millisecond.
func expectSameFrames(t *testing.T, kind string, want, got []hashed, shift float64) {
	t.Helper()
	if len(got) != len(want) {
		t.Fatalf("%s: %d frames, want %d", kind, len(got), len(want))
	}
	worst := 0.0
	for i := range want {
		if worst = max(worst, math.Abs(got[i].seconds-shift-want[i].seconds)); got[i].md5 != want[i].md5 ||
			worst > 0.001 {
			t.Fatalf("%s: frame %d is %v, want %v and a shift of %v", kind, i, got[i], want[i], shift)
		}
	}
	t.Logf("%s: %d frames alike, at most %.3f ms apart", kind, len(want), 1000*worst)
}

// tshark returns the distinct values of a field in the packets that match filter.
func tshark(t *testing.T, path, filter, field string) []string {
	t.Helper()
	out := Run(t, "tshark", "-n", "-r", path, "-o", "ip.check_checksum:TRUE", "-Y", filter, "-T", "fields", "-e", field)
	return slices.Compact(slices.Sorted(strings.FieldsSeq(out)))
}
