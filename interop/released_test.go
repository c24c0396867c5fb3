package interop

import (
	"archive/zip"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// releasedCommit is the first release. Every later sendrecv must work with it as a peer.
const releasedCommit = "5028dda3db19a36a204355ea47574ced9f6b1d6e"

// buildReleased builds the released sendrecv from git's history, and returns its path.
func buildReleased(t *testing.T) string {
	t.Helper()
	NeedCommit(t, releasedCommit)
	program := filepath.Join(binDir, "released.exe")
	if _, err := os.Stat(program); err == nil {
		return program
	}
	archive := Run(t, "git", "-C", "..", "archive", "--format=zip", releasedCommit)
	source := t.TempDir()
	Check(t, os.CopyFS(source, Must(zip.NewReader(strings.NewReader(archive), int64(len(archive))))))
	Run(t, "go", "build", "-C", source, "-buildvcs=false", "-o", program, "./cmd/sendrecv")
	return program
}

// pairing is one way for two builds of sendrecv to meet.
type pairing struct {
	sender, receiver string // the programs
	senderListens    bool
	security, ccid   string
}

func TestStreamingWithTheRelease(t *testing.T) {
	// ffmpeg's encoder reorders the pictures, and each keyframe takes several packets.
	source := encode(t, "clip.mp4", 0.4, "-c:v libx264 -g 5 -c:a aac")
	want := hashes(t, source)
	if len(want["v"]) != 10 || len(want["a"]) == 0 {
		t.Fatalf("the clip has %d pictures and %d audio packets", len(want["v"]), len(want["a"]))
	}
	released, current := buildReleased(t), sendrecv()
	meetings := map[string]pairing{
		"release sends and calls":      {sender: released, receiver: current},
		"release sends and listens":    {sender: released, receiver: current, senderListens: true},
		"release receives and listens": {sender: current, receiver: released},
		"release receives and calls":   {sender: current, receiver: released, senderListens: true},
	}
	tests := map[string]func(*testing.T){}
	for _, security := range []string{"dtls-srtp", "dtls", "sdes", "none"} {
		for _, ccid := range []string{"3", "3-thin", "2"} {
			for name, p := range meetings {
				p.security = security
				p.ccid = ccid
				tests[fmt.Sprint(security, " ", ccid, " ", name)] = func(t *testing.T) {
					got := hashes(t, p.stream(t, source))
					expectSameFrames(t, "v", want["v"], got["v"], 0)
					expectSameFrames(t, "a", want["a"], got["a"], 0)
				}
			}
		}
	}
	sideBySide(t, tests)
}

// stream sends source from one program to the other, and returns the recording.
func (p pairing) stream(t *testing.T, source string) string {
	// Both ends insist on the mode and the CCID, so neither can fall back to another. The
	// long latency keeps a busy machine from shedding frames.
	flags := []string{"--security", p.security, "--ccid", p.ccid, "--latency", "10s", "--timeout", "30s"}
	hasPassphrase := strings.HasPrefix(p.security, "dtls")
	if hasPassphrase {
		flags = append(flags, "--passphrase", "three random words")
	}
	recording := filepath.Join(t.TempDir(), "out.mp4")
	send := exec.CommandContext(t.Context(), p.sender, append([]string{"send", source}, flags...)...)
	recv := exec.CommandContext(t.Context(), p.receiver, append([]string{"recv", recording}, flags...)...)

	listening, calling := recv, send
	if p.senderListens {
		listening, calling = send, recv
	}
	callerLog, listenerLog := meet(t, calling, listening)
	for end, log := range map[*exec.Cmd]string{calling: callerLog, listening: listenerLog} {
		if verified := !strings.Contains(log, "not verified"); verified != hasPassphrase {
			t.Errorf("%v verified its peer: %v\n%s", end, verified, log)
		}
	}
	return recording
}

// meet has one of send and recv call the other on loopback. It wants both to succeed, and returns their messages.
func meet(t *testing.T, calling, listening *exec.Cmd) (callerLog, listenerLog string) {
	t.Helper()
	callFlag := map[string]string{"send": "--to", "recv": "--from"}[calling.Args[1]]
	listener := startListener(t, listening)
	calling.Args = append(calling.Args, callFlag, listener.address)
	caller := &process{Cmd: calling}
	caller.start(t)
	return caller.expect(t, 0), listener.expect(t, 0)
}
