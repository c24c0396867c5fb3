package interop

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// A growingStream is MPEG-TS whose second half has a new table of streams, with sound.
type growingStream struct {
	bytes           []byte
	firstLen        int // the bytes before that table
	pictures, sound []string
}

// soundEndsWith reports whether sound is not empty, and is the end of the stream's.
func (s growingStream) soundEndsWith(sound []string) bool {
	missed := len(s.sound) - len(sound)
	return len(sound) > 0 && missed >= 0 && slices.Equal(sound, s.sound[missed:])
}

func newGrowingStream(t *testing.T, seconds float64, sound string) growingStream {
	const video = "-c:v libx264 -g 10 -bf 0 "
	first := encode(t, "first.ts", 0.8, video+"-an")
	second := encode(t, "second.ts", seconds, video+"-vf negate -output_ts_offset 0.8 "+sound)
	return growingStream{
		bytes:    slices.Concat(Must(os.ReadFile(first)), Must(os.ReadFile(second))),
		firstLen: len(Must(os.ReadFile(first))),
		pictures: sums(slices.Concat(frameHashes(t, first, "v"), frameHashes(t, second, "v"))),
		sound:    sums(frameHashes(t, second, "a")),
	}
}

// A growingCall is one way to carry such a stream.
type growingCall struct {
	receiver             string // the program, if it is not today's
	output               string
	senderListens        bool
	flags                string // for both ends
	sendFlags, recvFlags string
}

// run returns the frames of all the files that were recorded, and the messages of both ends.
func (c growingCall) run(t *testing.T, s growingStream) (pictures, sound []string, log string) {
	dir := t.TempDir()
	flags := strings.Fields("--latency 10s --timeout 30s " + c.flags)
	send := command(t, slices.Concat([]string{"send", "-"}, flags, strings.Fields(c.sendFlags))...)
	recv := command(t, slices.Concat([]string{"recv", c.output}, flags, strings.Fields(c.recvFlags))...)
	if c.receiver != "" {
		recv = exec.CommandContext(t.Context(), c.receiver, recv.Args[1:]...)
	}
	recv.Dir = dir
	sender, receiver := &process{Cmd: send}, &process{Cmd: recv}
	feed := Must(send.StdinPipe())
	listener, caller, callFlag := receiver, sender, "--to"
	if c.senderListens {
		listener, caller, callFlag = sender, receiver, "--from"
	}
	Must(feed.Write(s.bytes[:s.firstLen])) // it fits in the pipe
	listener.Args = append(listener.Args, "--listen", "127.0.0.1:0")
	listener.start(t)
	caller.Args = append(caller.Args, callFlag, listener.await(t, "listening on "))
	caller.start(t)
	sender.await(t, "connected to") // a track that it knew of sooner would be in the first offer or answer
	Must(feed.Write(s.bytes[s.firstLen:]))
	Check(t, feed.Close())
	log = sender.expect(t, 0) + receiver.expect(t, 0)
	for _, file := range Must(filepath.Glob(filepath.Join(dir, "*"))) {
		frames := hashes(t, file)
		pictures = append(pictures, sums(frames["v"])...)
		sound = append(sound, sums(frames["a"])...)
	}
	return pictures, sound, log
}

func TestATrackThatTheInputGainsIsCarried(t *testing.T) {
	t.Parallel()
	withAAC, withAC3 := newGrowingStream(t, 0.8, "-c:a aac"), newGrowingStream(t, 0.8, "-c:a ac3")
	tests := map[string]func(*testing.T){}
	for name, c := range map[string]growingCall{
		"the sender calls":   {},
		"the sender listens": {senderListens: true},
		"with a passphrase":  {flags: "--passphrase three-random-words"},
		"without a bundle":   {flags: "--no-bundle", senderListens: true},
		"lossless":           {sendFlags: "--lossless"},
		"steady":             {recvFlags: "--playout steady", flags: "--latency 3s"},
	} {
		tests[name] = func(t *testing.T) {
			s := withAAC
			if c.senderListens {
				s = withAC3
			}
			c.output = "out.ts"
			pictures, sound, log := c.run(t, s)
			if !slices.Equal(pictures, s.pictures) || !slices.Equal(sound, s.sound) ||
				strings.Contains(log, "left out") {
				t.Errorf("%d pictures of %d and %d frames of sound of %d came, or they differ\n%s",
					len(pictures), len(s.pictures), len(sound), len(s.sound), log)
			}
		}
	}
	sideBySide(t, tests)
}

func TestATrackThatCannotBeTakenIsNamed(t *testing.T) {
	s, released := newGrowingStream(t, 0.8, "-c:a aac"), buildReleased(t)
	t.Parallel()
	const bySender = "track 2 is left out: its AAC was added after the stream had begun, and the peer cannot"
	tests := map[string]func(*testing.T){}
	for name, c := range map[string]struct {
		growingCall
		warning string
	}{
		"MP4":                 {growingCall{output: "out.mp4"}, "track 2 (AAC) is left out: out.mp4 began without it"},
		"bare H.264":          {growingCall{output: "out.h264"}, "holds one track"},
		"the release listens": {growingCall{output: "out.ts", receiver: released}, bySender},
		"the release calls":   {growingCall{output: "out.ts", receiver: released, senderListens: true}, bySender},
	} {
		tests[name] = func(t *testing.T) {
			pictures, sound, log := c.run(t, s)
			if !slices.Equal(pictures, s.pictures) || len(sound) > 0 || strings.Count(log, c.warning) != 1 {
				t.Errorf("%d pictures of %d and %d frames of sound came\n%s",
					len(pictures), len(s.pictures), len(sound), log)
			}
		}
	}
	sideBySide(t, tests)
}

func TestSegmentsTakeANewTrackFromTheNextKeyframe(t *testing.T) {
	t.Parallel()
	s := newGrowingStream(t, 4, "-c:a aac") // a keyframe must follow the answer, however busy the machine
	pictures, sound, log := growingCall{output: "out.mp4", recvFlags: "--segment 1h"}.run(t, s)
	if !slices.Equal(pictures, s.pictures) || !s.soundEndsWith(sound) ||
		!strings.Contains(log, "until the next keyframe") {
		t.Errorf("%d pictures of %d and %d frames of sound of %d came, or they differ\n%s",
			len(pictures), len(s.pictures), len(sound), len(s.sound), log)
	}
}

func TestANewTrackCrossesGateways(t *testing.T) {
	t.Parallel()
	s := newGrowingStream(t, 4, "-c:a aac")
	origin := startGateway(t, "--latency", "10s")
	edge := startGateway(t, "--latency", "10s", "--upstream", origin.address)
	sender := &process{Cmd: command(t, "send", "-", "--to", origin.address+"/live", "--latency", "10s")}
	feed := Must(sender.StdinPipe())
	sender.start(t)
	Must(feed.Write(s.bytes[:s.firstLen]))

	recording := filepath.Join(t.TempDir(), "out.ts")
	viewer := launch(t, "recv", recording, "--from", edge.address+"/live", "--latency", "10s", "--timeout", "30s")
	edge.await(t, "subscriber joined")
	Must(feed.Write(s.bytes[s.firstLen:]))
	Check(t, feed.Close())
	origin.await(t, "gained AAC")
	log := sender.expect(t, 0) + viewer.expect(t, 0)

	// Each gateway passes the track on from when its subscriber has answered.
	if sound := sums(frameHashes(t, recording, "a")); !s.soundEndsWith(sound) || strings.Contains(log, "left out") {
		t.Errorf("%d frames of sound of %d came, or they differ\n%s", len(sound), len(s.sound), log)
	}
	origin.interrupt(t)
	edge.interrupt(t)
}
