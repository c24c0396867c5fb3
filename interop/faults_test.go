//go:build unix

package interop

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// endless is a call in which a file is sent round and round.
type endless struct {
	sender, receiver *process
}

func startEndless(t *testing.T, source string, recv *exec.Cmd) endless {
	recv.Args = append(recv.Args, "--stats", "-", "--timeout", "3s")
	e := endless{receiver: startListener(t, recv)}
	e.sender = &process{
		Cmd: command(t, "send", source, "--loop", "--to", e.receiver.address, "--timeout", "3s", "--latency", "2s"),
	}
	e.sender.start(t)
	return e
}

// reach waits until the receiver is that many seconds into the stream, and returns how far it is.
func (e endless) reach(t *testing.T, seconds float64) float64 {
	for {
		var stats struct {
			Position float64 `json:"position_seconds"`
		}
		Check(t, json.Unmarshal([]byte("{"+e.receiver.await(t, "{")), &stats))
		if stats.Position >= seconds {
			return stats.Position
		}
	}
}

// expectRounds wants a recording of at least that many seconds, which goes round the
// source's pictures with time running on.
func expectRounds(t *testing.T, round []hashed, recording string, seconds float64) {
	t.Helper()
	got := frameHashes(t, recording, "v")
	if len(got) == 0 || got[len(got)-1].seconds-got[0].seconds < seconds {
		t.Fatalf("%d pictures do not last %.1f s", len(got), seconds)
	}
	for i, f := range got[:max(len(got)-4, 1)] { // the last few may have been shown after some that never came
		step := f.seconds - got[max(i-1, 0)].seconds
		if f.md5 != round[i%len(round)].md5 || i > 0 && (step < 0.039 || step > 0.08) {
			t.Fatalf("picture %d is %v, after %v", i, f, got[max(i-1, 0)])
		}
	}
}

func TestRecordingsSurvive(t *testing.T) {
	t.Parallel()
	source := encode(t, "in.mp4", 1, h264+aac)
	round := frameHashes(t, source, "v")
	tests := map[string]func(*testing.T){}
	for _, extension := range []string{"mp4", "mkv", "ts"} {
		add := func(name string, fault func(t *testing.T, recording string) (seconds float64)) {
			tests[name+", "+extension] = func(t *testing.T) {
				recording := filepath.Join(t.TempDir(), "out."+extension)
				expectRounds(t, round, recording, fault(t, recording))
			}
		}
		add("Ctrl-C", func(t *testing.T, recording string) float64 {
			e := startEndless(t, source, command(t, "recv", recording))
			at := e.reach(t, 1.5)
			Check(t, e.receiver.Process.Signal(os.Interrupt))
			e.receiver.expect(t, 0)
			expectLastLine(t, e.sender.expect(t, 1), "the receiver ended the call")
			return at - 0.2
		})
		add("kill -9", func(t *testing.T, recording string) float64 {
			e := startEndless(t, source, command(t, "recv", recording))
			at := e.reach(t, 2.5)
			Check(t, e.receiver.Process.Kill())
			e.receiver.expect(t, -1)
			e.sender.expect(t, 1)
			return at - 2
		})
		add("a dead sender", func(t *testing.T, recording string) float64 {
			e := startEndless(t, source, command(t, "recv", recording))
			at := e.reach(t, 1.5)
			Check(t, e.sender.Process.Kill())
			e.sender.expect(t, -1)
			if log := e.receiver.expect(t, 1); !strings.Contains(log, "not everything arrived") {
				t.Errorf("the summary is\n%s", log)
			}
			return at - 0.2
		})
		add("a full disk", func(t *testing.T, recording string) float64 {
			// A limit on the size of files cuts a write short, as a full disk does.
			blocks := 3 * Must(os.Stat(source)).Size() / 512
			e := startEndless(t, source, exec.CommandContext(t.Context(), "sh",
				"-c", fmt.Sprintf(`ulimit -f %d; exec "$@"`, blocks), "sh", sendrecv(), "recv", recording))
			expectLastLine(t, e.receiver.expect(t, 1), "writing "+recording+": file too large")
			e.sender.expect(t, 1)
			return 1
		})
	}
	tests["the output pipe closes"] = func(t *testing.T) {
		recv := command(t, "recv", "-")
		output := Must(recv.StdoutPipe())
		e := startEndless(t, source, recv)
		Must(io.ReadFull(output, make([]byte, 1000)))
		Check(t, output.Close())
		expectLastLine(t, e.receiver.expect(t, 1), "reads standard output has gone")
		e.sender.expect(t, 1)
	}
	tests["the feeder dies"] = func(t *testing.T) {
		stream := Must(ffmpeg(t, "-i", source, "-c", "copy", "-f", "mpegts", "-").Output())
		recording := filepath.Join(t.TempDir(), "out.mp4")
		receiver := startListener(t, command(t, "recv", recording, patient))
		sender := &process{Cmd: command(t, "send", "-", "--to", receiver.address, patient)}
		sender.Stdin = strings.NewReader(string(stream[:len(stream)-188*20-50]))
		sender.start(t)
		expectLastLine(t, sender.expect(t, 1), "reading standard input: it is cut short")
		expectLastLine(t, receiver.expect(t, 1), "the stream broke off")
		expectRounds(t, round, recording, 0.5)
	}
	tests["Ctrl-C with a stalled feeder"] = func(t *testing.T) {
		recording := filepath.Join(t.TempDir(), "out.mkv")
		e := endless{receiver: startListener(t, command(t, "recv", recording, "--stats", "-", patient))}
		e.sender = &process{Cmd: command(t, "send", "-", "--to", e.receiver.address, patient)}
		input := Must(e.sender.StdinPipe())
		e.sender.start(t)
		Must(input.Write(Must(ffmpeg(t, "-i", source, "-c", "copy", "-f", "mpegts", "-").Output())))
		e.reach(t, 0.6)
		Check(t, e.sender.Process.Signal(os.Interrupt))
		_ = e.sender.Process.Signal(os.Interrupt) // as timeout(1) does; it may have ended already
		e.sender.expect(t, 0)
		e.receiver.expect(t, 0)
		expectRounds(t, round, recording, 0.5)
	}
	sideBySide(t, tests)
}
