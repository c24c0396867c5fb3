package interop

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/gatewaytest"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

const withBFrames = "-c:v libx264 -preset veryfast -g 25 -sc_threshold 0 -bf 2 -pix_fmt yuv420p -c:a aac "

// startPatient starts sendrecv with a latency that keeps a busy machine from causing loss.
func startPatient(t *testing.T, args ...string) *process {
	p := &process{Cmd: command(t, append(args, "--latency", "5s")...)}
	p.start(t)
	return p
}

func (l *process) kill(t *testing.T) {
	Check(t, l.Process.Kill())
	_ = l.Wait()
}

// stop ends a program that would run for ever, and returns its log.
func (l *process) stop(t *testing.T, signal os.Signal) string {
	t.Helper()
	Check(t, l.Process.Signal(signal))
	return l.expect(t, 0)
}

// awaitMetric waits until a series has reached a value.
func awaitMetric(t *testing.T, address, name string, least float64) {
	t.Helper()
	for began := time.Now(); Must(gatewaytest.Metrics(address))[name] < least; time.Sleep(50 * time.Millisecond) {
		if time.Since(began) > time.Minute {
			t.Fatalf("%s never reached %v", name, least)
		}
	}
}

func (l *process) metricsAddress(t *testing.T) string {
	return strings.TrimSuffix(l.await(t, "metrics at http://"), "/metrics")
}

func sums(frames []hashed) (all []string) {
	for _, f := range frames {
		all = append(all, f.md5)
	}
	return all
}

// expectTwoTakes wants a part of the clip and then all of it, with time running forward.
func expectTwoTakes(t *testing.T, clip, recording string) {
	t.Helper()
	source, recorded := hashes(t, clip), hashes(t, recording)
	for kind, got := range recorded {
		want := sums(source[kind])
		if len(got) <= len(want) || !slices.Equal(sums(got[len(got)-len(want):]), want) {
			t.Errorf("%s: the %d frames do not end with the clip's %d", kind, len(got), len(want))
		}
		for i, f := range got {
			if i > 0 && f.seconds <= got[i-1].seconds || !slices.Contains(want, f.md5) {
				t.Fatalf("%s: frame %d is corrupt or out of order, at %v s", kind, i, f.seconds)
			}
		}
	}
}

func TestAnOutputOutlivesItsSenders(t *testing.T) {
	t.Parallel()
	clip, smaller := encode(t, "clip.mkv", 2, withBFrames), encode(t, "small.mkv", 1, withBFrames+"-s 96x64")
	other := encode(t, "other.mkv", 1, "-an -c:v libvpx-vp9 -deadline realtime")
	tests := map[string]func(*testing.T){}
	for _, name := range []string{"out.mp4", "out.mkv", "-"} {
		tests[name] = func(t *testing.T) {
			dir := t.TempDir()
			var piped bytes.Buffer
			receiver := &process{Cmd: command(t, "recv", name, "--listen", "127.0.0.1:0", "--reconnect",
				"--timeout", "1h", "--metrics", "127.0.0.1:0")}
			receiver.Dir = dir
			receiver.Stdout = &piped
			receiver.start(t)
			metrics, address := receiver.metricsAddress(t), receiver.await(t, "listening on ")

			killed := startPatient(t, "send", clip, "--loop", "--to", address)
			awaitMetric(t, metrics, "gateway_received_frames_total", 40)
			killed.kill(t)
			startPatient(t, "send", clip, "--to", address).expect(t, 0)
			receiver.await(t, "a new caller has taken its place")
			receiver.await(t, "connected again")
			awaitMetric(t, metrics, "sendrecv_connections_lost_total", 1)

			if name == "-" { // it cannot change its codec, so that caller gives up and the listener does not
				startPatient(t, "send", other, "--to", address, "--reconnect").expect(t, 1)
				receiver.await(t, "it began with [H.264 AAC], and the sender now has [VP9]")
				receiver.stop(t, syscall.SIGTERM)
				Check(t, os.WriteFile(filepath.Join(dir, "piped.ts"), piped.Bytes(), 0o666))
				expectTwoTakes(t, clip, filepath.Join(dir, "piped.ts"))
				return
			}
			startPatient(t, "send", smaller, "--to", address).expect(t, 0)
			startPatient(t, "send", other, "--to", address).expect(t, 0)
			receiver.stop(t, syscall.SIGHUP)
			files := Must(filepath.Glob(filepath.Join(dir, "*")))
			if len(files) != 3 {
				t.Fatalf("the files are %v, want one for each kind of video", files)
			}
			expectTwoTakes(t, clip, files[0])
			for i, source := range []string{smaller, other} {
				if !slices.Equal(sums(frameHashes(t, files[i+1], "v")), sums(frameHashes(t, source, "v"))) {
					t.Errorf("%s lacks the pictures of %s", files[i+1], source)
				}
			}
		}
	}
	sideBySide(t, tests)
}

func TestASenderOutlivesItsReceivers(t *testing.T) {
	t.Parallel()
	clip := encode(t, "clip.mkv", 60, "-an -c:v libx264 -preset ultrafast -g 10")
	source := sums(frameHashes(t, clip, "v"))
	run := func(t *testing.T, senderListens bool) {
		out := filepath.Join(t.TempDir(), "out.ts")
		sending := []string{"send", clip, "--reconnect", "--timeout", "1h"}
		receiving := []string{"recv", out, "--reconnect", "--metrics", "127.0.0.1:0"}
		var sender *process
		if senderListens {
			sender = startPatient(t, append(sending, "--listen", "127.0.0.1:0")...)
			receiving = append(receiving, "--from", sender.await(t, "listening on "))
		} else {
			receiving = append(receiving, "--listen", "127.0.0.1:0")
		}
		receiver := startPatient(t, receiving...)
		metrics := receiver.metricsAddress(t)
		if !senderListens {
			address := receiver.await(t, "listening on ")
			receiving[len(receiving)-1] = address
			sender = startPatient(t, append(sending, "--to", address)...)
		}
		awaitMetric(t, metrics, "gateway_received_frames_total", 25)
		receiver.kill(t)
		before := Must(os.ReadFile(out))
		time.Sleep(time.Second)

		receiver = startPatient(t, receiving...)
		awaitMetric(t, receiver.metricsAddress(t), "gateway_received_frames_total", 10)
		if log := sender.stop(t, syscall.SIGTERM); !strings.Contains(log, "not everything arrived: 1 connection lost") {
			t.Errorf("the sender's summary hides the break:\n%s", log)
		}
		receiver.stop(t, syscall.SIGTERM)
		if !bytes.Equal(Must(os.ReadFile(out)), before) {
			t.Error("the first recording was changed")
		}
		resumed := sums(frameHashes(t, strings.Replace(out, ".ts", "_0002.ts", 1), "v"))
		at := slices.Index(source, resumed[0])
		if at < 50 || !slices.Equal(resumed, source[at:at+len(resumed)]) { // a second to each receiver and between
			t.Errorf("the second recording starts at picture %d, or is not a run of the clip's", at)
		}
	}
	sideBySide(t, map[string]func(*testing.T){
		"the sender listens":   func(t *testing.T) { run(t, true) },
		"the receiver listens": func(t *testing.T) { run(t, false) },
	})
}

func TestSegmentsPlayAloneAndAddUpToTheStream(t *testing.T) {
	t.Parallel()
	clip := encode(t, "clip.ts", 5, withBFrames)
	source := hashes(t, clip)
	tests := map[string]func(*testing.T){}
	for pattern, options := range map[string][]string{
		"cam.mp4":          nil,
		"%Y/%F-%H%M%S.mkv": nil,
		"part%03d.ts":      {"--lossless"},
		"whole%d.ts":       {"--passthrough"},
	} {
		tests[strings.ReplaceAll(pattern, "%", "")] = func(t *testing.T) { // the name becomes part of the path
			dir := t.TempDir()
			address, wait := listen(t, "recv", filepath.Join(dir, pattern), "--segment", "1500ms")
			startPatient(t, append([]string{"send", clip, "--to", address}, options...)...).expect(t, 0)
			wait()
			files := Must(filepath.Glob(filepath.Join(dir, strings.Repeat("*/", strings.Count(pattern, "/")), "*")))
			var lengths []int
			joined := map[string][]string{}
			for _, file := range files {
				got := hashes(t, file)
				lengths = append(lengths, len(got["v"]))
				for kind, frames := range got {
					joined[kind] = append(joined[kind], sums(frames)...)
				}
				if start := got["v"][0].seconds; start > 1.6 && !slices.Contains(options, "--passthrough") {
					t.Errorf("%s starts at %v s", file, start)
				}
			}
			if !slices.Equal(lengths, []int{50, 50, 25}) {
				t.Errorf("%v have %v pictures", files, lengths)
			}
			for kind, want := range source {
				if !slices.Equal(joined[kind], sums(want)) {
					t.Errorf("%s: the files' %d frames are not the clip's %d", kind, len(joined[kind]), len(want))
				}
			}
		}
	}
	sideBySide(t, tests)
}

func TestWhatReconnectingCannotMendFailsPlainly(t *testing.T) {
	t.Parallel()
	clip := encode(t, "clip.mkv", 2, withBFrames)
	expectFailure := func(t *testing.T, p *process, text string) {
		t.Helper()
		if log := p.expect(t, 1); !strings.Contains(log, text) {
			t.Errorf("the log lacks %q:\n%s", text, log)
		}
	}
	// startCall returns a sender and a receiver that have passed some frames.
	startCall := func(t *testing.T, both string, sending ...string) (sender, receiver *process) {
		flags := strings.Fields("--timeout 3s --metrics 127.0.0.1:0 " + both)
		out := filepath.Join(t.TempDir(), "out.mkv")
		receiver = startPatient(t, append([]string{"recv", out, "--listen", "127.0.0.1:0"}, flags...)...)
		metrics, address := receiver.metricsAddress(t), receiver.await(t, "listening on ")
		sender = startPatient(t, slices.Concat([]string{"send", clip, "--to", address}, flags, sending)...)
		awaitMetric(t, metrics, "gateway_received_frames_total", 10)
		return sender, receiver
	}
	sideBySide(t, map[string]func(*testing.T){
		"a lossless receiver dies": func(t *testing.T) {
			sender, receiver := startCall(t, "--reconnect", "--lossless", "--loop")
			receiver.kill(t)
			expectFailure(t, sender, "so it is incomplete")
		},
		"a lossless sender dies": func(t *testing.T) {
			sender, receiver := startCall(t, "--reconnect", "--lossless", "--loop")
			sender.kill(t)
			expectFailure(t, receiver, "so it is incomplete")
		},
		"the file ends meanwhile": func(t *testing.T) {
			sender, receiver := startCall(t, "--reconnect")
			receiver.stop(t, syscall.SIGTERM)
			expectFailure(t, sender, "ended while there was no receiver")
		},
		"without the flag": func(t *testing.T) {
			sender, receiver := startCall(t, "", "--loop")
			sender.kill(t)
			expectFailure(t, receiver, "--reconnect")
		},
		"the caller's file cannot hold the codec": func(t *testing.T) {
			sender := startListener(t, command(t, "send", clip, "--loop", "--reconnect"))
			out := filepath.Join(t.TempDir(), "out.webm")
			expectFailure(t, startPatient(t, "recv", out, "--from", sender.address, "--reconnect"), "H.264")
			sender.await(t, "lost the connection")
			sender.stop(t, syscall.SIGTERM)
		},
	})
}

func TestAHangupIsIgnoredUnderNohup(t *testing.T) {
	t.Parallel()
	Need(t, "nohup")
	clip, out := encode(t, "clip.mkv", 0.5, withBFrames), filepath.Join(t.TempDir(), "out.mkv")
	receiver := startListener(t, exec.CommandContext(t.Context(), "nohup", sendrecv(), "recv", out))
	Check(t, receiver.Process.Signal(syscall.SIGHUP))
	startPatient(t, "send", clip, "--to", receiver.address).expect(t, 0)
	receiver.expect(t, 0)
}

func TestTheManualsUnitPassesSystemd(t *testing.T) {
	t.Parallel()
	_, rest, _ := strings.Cut(string(Must(os.ReadFile("../docs/reference/unattended.md"))), "```ini\n")
	unit, _, _ := strings.Cut(rest, "```")
	path := filepath.Join(t.TempDir(), "sendrecv.service")
	Check(t, os.WriteFile(path, []byte(strings.Replace(unit, "/usr/local/bin/sendrecv", sendrecv(), 1)), 0o644))
	Need(t, "systemd-analyze")
	said, err := exec.Command("systemd-analyze", "verify", path).CombinedOutput()
	if err != nil || bytes.Contains(said, []byte("sendrecv")) {
		t.Errorf("%v\n%s", err, said)
	}
}
