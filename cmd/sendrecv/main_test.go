package main

import (
	"bytes"
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/internal/whip"
)

// process is a run of the command within the test.
type process struct {
	stdout, stderr output
	interrupt      func()
	status         chan int
}

type output struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (o *output) Write(b []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.buf.Write(b)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.buf.String()
}

func launch(t *testing.T, args ...string) *process {
	ctx, cancel := context.WithCancel(t.Context())
	p := &process{interrupt: cancel, status: make(chan int, 1)}
	go func() { p.status <- run(ctx, args, &p.stdout, &p.stderr) }()
	return p
}

// await returns the first group of a pattern, once standard error matches it.
func (p *process) await(t *testing.T, pattern string) string {
	t.Helper()
	for range 3000 {
		if match := regexp.MustCompile(pattern).FindStringSubmatch(p.stderr.String()); match != nil {
			return match[len(match)-1]
		}
		time.Sleep(10 * time.Millisecond)
	}
	t.Fatalf("no %q in\n%s", pattern, &p.stderr)
	return ""
}

func (p *process) address(t *testing.T) string { return p.await(t, `listening on (\S+)`) }

// expect waits for the end, and wants the status and a last line that matches.
func (p *process) expect(t *testing.T, status int, pattern string) {
	t.Helper()
	got := <-p.status
	lines := strings.Split(strings.TrimSpace(p.stderr.String()), "\n")
	if got != status || !regexp.MustCompile(pattern).MatchString(lines[len(lines)-1]) ||
		strings.Count(p.stderr.String(), "sendrecv: ") != min(status, 1) {
		t.Errorf("exit %d, want %d and %q, with\n%s", got, status, pattern, &p.stderr)
	}
}

func tempFile(t *testing.T, content []byte) string {
	path := filepath.Join(t.TempDir(), "file.mp4")
	if content != nil {
		Check(t, os.WriteFile(path, content, 0o600))
	}
	return path
}

func TestDemo(t *testing.T) {
	t.Parallel()
	p := launch(t, "demo")
	p.expect(t, 0, "")
	for _, want := range []string{"Offer:", "Answer:", "UDP/DCCP/RTP/SAVPF", "received video (H264): 90 frames",
		"received audio (mpeg4-generic): 142 frames", "bit/s, RTT "} {
		if !strings.Contains(p.stdout.String(), want) {
			t.Errorf("no %q in\n%s", want, &p.stdout)
		}
	}
}

func TestTheSenderMayListen(t *testing.T) {
	t.Parallel()
	sender := launch(t, "send", "--listen", "127.0.0.1:0", "demo.mp4")
	receiver := launch(t, "recv", tempFile(t, []byte("old")), "--force", "--from", sender.address(t))
	receiver.expect(t, 0, "received for")
	receiver.await(t, `video \(H264\): 90 frames(?s:.*)audio \(mpeg4-generic\): 142 frames`)
	sender.expect(t, 0, "sent for")
}

func TestBadUsage(t *testing.T) {
	for _, c := range [][]string{
		{"unknown command", "play"},
		{"input file", "send", "--to", "127.0.0.1:1"},
		{"either --listen", "send", "demo.mp4"},
		{"either --listen", "recv", "x", "--listen", ":1", "--from", "127.0.0.1:1"},
		{"not HOST:PORT", "send", "demo.mp4", "--to", "127.0.0.1"},
		{"only one port", "perf", "--native", "--to", "127.0.0.1:1", "--dccp-port", "2"},
		{"--sdp says where", "recv", "x", "--sdp", "x.sdp", "--listen", ":1"},
		{"--timeout", "demo", "--timeout", "0"},
	} {
		launch(t, c[1:]...).expect(t, exitUsage, c[0])
	}
}

func TestBadFiles(t *testing.T) {
	for path, want := range map[string]string{
		tempFile(t, nil):                 "no such file|cannot find",
		tempFile(t, []byte{}):            "it is empty",
		tempFile(t, []byte("not video")): "is not",
		tempFile(t, demoClip[:30000]):    "cut short",
		t.TempDir():                      "directory|function",
		"no\x1b[2Jfile\n":                `no\\x1b\[2Jfile\\n`,
	} {
		launch(t, "send", path, "--to", "127.0.0.1:1").expect(t, exitFailure, want)
	}
	launch(t, "recv", tempFile(t, []byte("old")), "--listen", "127.0.0.1:0").expect(t, exitFailure, "--force")
}

func TestAFailedCallLeavesFilesAlone(t *testing.T) {
	l := Must(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0"))
	Check(t, l.Close())
	fresh, old := tempFile(t, nil), tempFile(t, []byte("old"))
	for _, path := range []string{fresh, old} {
		launch(t, "recv", path, "--force", "--from", l.Addr().String(), "--timeout", "300ms").
			expect(t, exitFailure, "nobody answered")
	}
	waiting := launch(t, "recv", fresh, "--listen", "127.0.0.1:0")
	waiting.address(t)
	waiting.interrupt()
	waiting.expect(t, exitFailure, "interrupted")
	if _, err := os.Stat(fresh); err == nil || string(Must(os.ReadFile(old))) != "old" {
		t.Error("a new file was left, or an old one changed")
	}
}

func TestWrongFingerprint(t *testing.T) {
	t.Parallel()
	receiver := launch(t, "recv", tempFile(t, nil), "--timeout", "3s", "--listen", "127.0.0.1:0")
	address := receiver.address(t)
	meddler := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		answer := Must(whip.Post(r.Context(), address, "", Must(io.ReadAll(r.Body))))
		Must(w.Write(regexp.MustCompile(`sha-256 \S+`).ReplaceAll(answer,
			[]byte("sha-256 00"+strings.Repeat(":00", 31)))))
	}))
	defer meddler.Close()
	launch(t, "send", "demo.mp4", "--to", meddler.Listener.Addr().String()).
		expect(t, exitFailure, "does not match its fingerprint")
	receiver.expect(t, exitFailure, "fingerprint")
}

func TestBadOffersDoNotEndTheWait(t *testing.T) {
	t.Parallel()
	receiver := launch(t, "recv", tempFile(t, nil), "--listen", "127.0.0.1:0")
	address := receiver.address(t)
	for offer, want := range map[string]string{
		"hello": "HTTP 400.*line 1",
		"v=0\no=- 1 1 IN IP4 127.0.0.1\nm=audio 9 RTP/AVP 0": "HTTP 400.*no media in common",
		strings.Repeat("a", 256<<10+1):                       "HTTP 413",
	} {
		_, err := whip.Post(t.Context(), address, "", []byte(offer))
		if err == nil || !regexp.MustCompile(want).MatchString(err.Error()) {
			t.Errorf("%.20q: %v", offer, err)
		}
	}
	launch(t, "send", "demo.mp4", "--to", address).expect(t, 0, "sent for")
	receiver.expect(t, 0, "received for")
}
