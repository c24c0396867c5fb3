package interop

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

func ffmpeg(t *testing.T, args ...string) *exec.Cmd {
	Need(t, "ffmpeg")
	cmd := exec.CommandContext(t.Context(), "ffmpeg", append([]string{"-v", "error", "-nostdin"}, args...)...)
	cmd.Stderr = t.Output()
	return cmd
}

// expectSameFromTheStart is for ways that keep the spacing of frames, but not their origin.
func expectSameFromTheStart(t *testing.T, want, got map[string][]hashed) {
	t.Helper()
	if len(want) == 0 || len(got) != len(want) {
		t.Fatalf("%d kinds of track, want %d", len(got), len(want))
	}
	for kind := range want {
		expectSameFrames(t, kind, want[kind], got[kind], got[kind][0].seconds-want[kind][0].seconds)
	}
}

func TestPipes(t *testing.T) {
	t.Parallel()
	tests := map[string]func(*testing.T){}
	for name, c := range map[string]struct{ codecs, muxer, format, want string }{
		"MPEG-TS":        {h264 + aac, "-f mpegts", "", "G"},
		"WebM":           {vp8 + opus, "-f webm", "", "\x1a\x45\xdf\xa3"},
		"fragmented MP4": {h264 + aac, "-f mp4 -movflags frag_keyframe+empty_moov+delay_moov", "mp4", "\x00\x00\x00"},
	} {
		tests[name] = func(t *testing.T) {
			source := encode(t, "in.nut", 1.2, c.codecs)
			feed := ffmpeg(t,
				slices.Concat([]string{"-re", "-i", source, "-c", "copy"}, strings.Fields(c.muxer), []string{"-"})...)
			var fed, output, listing bytes.Buffer
			player := ffmpeg(t, "-xerror", "-i", "-", "-f", "framemd5", "-")
			input := Must(player.StdinPipe())
			player.Stdout = &listing
			Check(t, player.Start())

			recv := command(t, "recv", "-", "--format="+c.format, "--stats", "-", patient)
			recv.Stdout = io.MultiWriter(&output, input)
			receiver := startListener(t, recv)
			sender := command(t, "send", "-", "--to", receiver.address, patient)
			sender.Stdin = io.TeeReader(Must(feed.StdoutPipe()), &fed)
			Check(t, feed.Start())
			if out, err := sender.CombinedOutput(); err != nil {
				t.Fatalf("send: %v\n%s", err, out)
			}
			log := receiver.expect(t, 0)
			Check(t, cmp.Or(feed.Wait(), input.Close(), player.Wait()))

			if !strings.HasPrefix(output.String(), c.want) || strings.Contains(output.String(), `"rtt_ms"`) ||
				!strings.Contains(log, `"complete":true`) {
				t.Errorf("standard output begins %.8q, and standard error is\n%s", &output, log)
			}
			if n := len(parseHashes(listing.String())["v"]); n < 30 {
				t.Errorf("the player got %d pictures", n)
			}
			var files []map[string][]hashed
			for _, content := range []*bytes.Buffer{&fed, &output} {
				path := filepath.Join(t.TempDir(), "pipe.ts") // ffmpeg goes by the content
				Check(t, os.WriteFile(path, content.Bytes(), 0o600))
				files = append(files, hashes(t, path))
			}
			expectSameFromTheStart(t, files[0], files[1])
		}
	}
	sideBySide(t, tests)
}

var portsGiven sync.Map

// freePorts returns the first of four UDP ports of loopback. They lie below those
// that the host hands out, so that they stay free.
func freePorts(t *testing.T) int {
	for first := 20000 + os.Getpid()%2000*4; first < 32000; first += 4 {
		_, given := portsGiven.LoadOrStore(first, true)
		if !given && !slices.ContainsFunc([]int{first, first + 1, first + 2, first + 3}, inUse) {
			return first
		}
	}
	t.Fatal("no free ports")
	return 0
}

func inUse(port int) bool {
	socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: port})
	return err != nil || socket.Close() != nil
}

// toRTP returns an ffmpeg that sends a file's video and audio to loopback.
func toRTP(t *testing.T, source string, port int, options ...string) *exec.Cmd {
	args := append(slices.Clip(options), "-i", source)
	for i, kind := range []string{"v", "a"} {
		args = append(args, "-map", "0:"+kind, "-c", "copy", "-strict", "experimental", "-f", "rtp", "-rtpflags",
			"send_bye",
			fmt.Sprintf("rtp://127.0.0.1:%d", port+2*i))
	}
	return ffmpeg(t, args...)
}

func TestPlainRTP(t *testing.T) {
	t.Parallel()
	tests := map[string]func(*testing.T){}
	for name, codecs := range map[string]string{"H.264 and AAC": h264 + aac, "H.265": h265 + opus,
		"VP8": vp8 + opus, "VP9": vp9 + opus} {
		tests[name] = func(t *testing.T) { testPlainRTP(t, encode(t, "in.nut", 1.2, codecs)) }
	}
	sideBySide(t, tests)
}

func testPlainRTP(t *testing.T, source string) {
	// ffmpeg writes the SDP in a run that sends nothing. The output's differs only in its ports.
	in, out, dir := freePorts(t), freePorts(t), t.TempDir()
	inSDP, outSDP := filepath.Join(dir, "in.sdp"), filepath.Join(dir, "out.sdp")
	description := string(Must(toRTP(t, source, in, "-t", "0").Output()))
	Check(t, os.WriteFile(inSDP, []byte(description), 0o600))
	moved := strings.NewReplacer("SDP:\n", "", fmt.Sprint(" ", in, " "), fmt.Sprint(" ", out, " "),
		fmt.Sprint(" ", in+2, " "), fmt.Sprint(" ", out+2, " "))
	Check(t, os.WriteFile(outSDP, []byte(moved.Replace(description)), 0o600))

	// At this log level it says when its ports are open.
	var listing bytes.Buffer
	player := &process{Cmd: ffmpeg(t, "-v", "repeat+verbose", "-protocol_whitelist", "file,udp,rtp",
		"-copyts", "-i", outSDP,
		"-c:a", "copy", "-fps_mode:v", "passthrough", "-enc_time_base:v", "1:1000000", "-f", "framemd5", "-")}
	player.Stdout, player.Stderr = &listing, nil
	player.start(t)
	for range 2 {
		player.await(t, "setting jitter buffer size")
	}

	receiver := startListener(t, command(t, "recv", outSDP, patient))
	sender := &process{Cmd: command(t, "send", inSDP, "--to", receiver.address, patient)}
	sender.start(t)
	sender.await(t, "waiting for RTP")
	Must(toRTP(t, source, in, "-re").Output())
	sender.expect(t, 0)
	receiver.expect(t, 0)
	player.expect(t, 0)

	want, got := hashes(t, source), parseHashes(listing.String())
	if strings.Contains(description, "MPEG4-GENERIC") && len(got["a"]) > len(want["a"])-10 {
		want["a"] = want["a"][:len(got["a"])] // ffmpeg never sends its last, part-filled packet of AAC
	}
	if strings.Contains(description, "H265") && len(got["v"]) > 1 {
		got["v"][0].seconds = got["v"][1].seconds - 0.04 // ffmpeg loses this time, from its own RTP too
	}
	expectSameFromTheStart(t, want, got)
}
