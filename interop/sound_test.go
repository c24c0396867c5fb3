package interop

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// soundOptions has ffmpeg's options for each kind of sound that the first release left out. The frames of the
// first three need fragments, and no rate is the one that a receiver offers.
var soundOptions = map[string]string{
	"mp2":       "-c:a mp2 -b:a 384k -ar 32000",
	"ac3":       "-c:a ac3 -b:a 448k -ac 6 -ar 44100",
	"eac3":      "-c:a eac3 -b:a 640k -ar 32000",
	"mp3":       "-c:a libmp3lame -ar 22050",
	"multiopus": opus + "-ac 5",
	"l16":       "-c:a pcm_s16be -ar 44100",
	"l24":       "-c:a pcm_s24be -ar 96000 -ac 1",
	"pcmu":      "-c:a pcm_mulaw -ar 16000",
	"pcma":      "-c:a pcm_alaw -ar 8000 -ac 1",
}

func TestMoreKindsOfSound(t *testing.T) {
	t.Parallel()
	Need(t, "ffmpeg")
	options := map[string]string{"latm.mka": "-vn " + aac}
	for name, each := range soundOptions {
		options[name+".mka"] = "-vn " + each
	}
	dir := tinyClips(t, 0.4, options)
	tests := map[string]func(*testing.T){
		"the receiver offers": func(t *testing.T) { testReceiverOffers(t, dir) },
	}
	for _, name := range strings.Fields("mp2 mp3 ac3 l16 l24 pcmu pcma") { // those that ffmpeg can receive
		tests["to plain RTP, "+name] = func(t *testing.T) { testSoundToRTP(t, filepath.Join(dir, name+".mka")) }
	}
	for name, c := range map[string]struct{ rtpFlags, fault, warning string }{
		"mp2":  {},
		"l16":  {},
		"pcma": {},
		"latm": {"+latm", "/48000/2", "has no clock rate"},
	} {
		tests["from plain RTP, "+name] = func(t *testing.T) {
			testSoundFromRTP(t, filepath.Join(dir, name+".mka"), c.rtpFlags, c.fault, c.warning)
		}
	}
	sideBySide(t, tests)
}

// An offer has payload types for only one rate of each codec, and a lossless call needs one for repairs as well.
func testReceiverOffers(t *testing.T, dir string) {
	var files []string
	for name := range soundOptions {
		source := filepath.Join(dir, name+".mka")
		address, wait := listen(t, "send", source, "--lossless")
		launch(t, "recv", source+".mkv", "--from", address).expect(t, 0)
		wait()
		files = append(files, source, source+".mkv")
	}
	all := decodeAll(t, "", files...)
	for i := 0; i < len(files); i += 2 {
		expectSamePlay(t, filepath.Base(files[i]), all[files[i]], all[files[i+1]])
	}
}

func testSoundToRTP(t *testing.T, source string) {
	// A first call has the SDP file written, and the second follows it.
	description := filepath.Join(t.TempDir(), "out.sdp")
	address, wait := listen(t, "recv", description, "--rtp-to", fmt.Sprint("127.0.0.1:", freePorts(t)))
	launch(t, "send", source, "--to", address, "--lossless").expect(t, 0)
	wait()

	played := filepath.Join(t.TempDir(), "played.mka")
	player := &process{Cmd: ffmpeg(t, "-v", "repeat+verbose", "-protocol_whitelist", "file,udp,rtp",
		"-i", description, "-c", "copy", played)}
	player.Stderr = nil
	player.start(t)
	player.await(t, "setting jitter buffer size")
	address, wait = listen(t, "recv", description, patient)
	launch(t, "send", source, "--to", address, patient).expect(t, 0)
	wait()
	player.expect(t, 0)
	expectSamePlayAs(t, source, played)
}

// testSoundFromRTP takes the fault out of ffmpeg's SDP, and gives it a camera's t= line.
func testSoundFromRTP(t *testing.T, source, rtpFlags, fault, warning string) {
	url := fmt.Sprint("rtp://127.0.0.1:", freePorts(t))
	feed := func(before, after string) []byte {
		args := append(strings.Fields(before), "-i", source, "-c", "copy", "-max_delay", "0")
		args = append(args, strings.Fields(after+" -f rtp "+url)...)
		return Must(ffmpeg(t, args...).Output())
	}
	text := strings.Replace(string(feed("", "-t 0 -rtpflags +send_bye"+rtpFlags)), "t=0 0", "t=now-", 1)
	description := filepath.Join(t.TempDir(), "in.sdp")
	Check(t, os.WriteFile(description, []byte(strings.Replace(text, fault, "", 1)), 0o600))

	recording := filepath.Join(t.TempDir(), "out.mka")
	address, wait := listen(t, "recv", recording, patient)
	sender := launch(t, "send", description, "--to", address, patient)
	sender.await(t, "waiting for RTP")
	feed("-re", "-rtpflags +send_bye"+rtpFlags)
	if log := sender.expect(t, 0); !strings.Contains(log, "t=0 0 is assumed") || !strings.Contains(log, warning) {
		t.Errorf("the sender says\n%s", log)
	}
	wait()
	expectSamePlayAs(t, source, recording)
}
