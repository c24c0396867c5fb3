package main

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtp"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

func TestStatsAndReport(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	stats, page := filepath.Join(dir, "stats"), filepath.Join(dir, "page.html")
	Check(t, os.WriteFile(stats, []byte(`{"time":"of an earlier run"}`), 0o600))
	receiver := launch(t, "recv", filepath.Join(dir, "a&b.mkv"), "--listen", "127.0.0.1:0", "--report", page)
	launch(t, "send", "demo.mp4", "--to", receiver.address(t), "--stats", stats, "--latency", "10s").
		expect(t, 0, "everything was sent")
	receiver.expect(t, 0, "; everything arrived")

	manual := string(Must(os.ReadFile("../../docs/reference/statistics.md")))
	lines := strings.Split(strings.TrimSpace(string(Must(os.ReadFile(stats)))), "\n")
	var fields map[string]json.RawMessage
	for i, line := range lines {
		Check(t, json.Unmarshal([]byte(line), &fields))
		if string(fields["final"]) != fmt.Sprint(i == len(lines)-1) {
			t.Errorf("line %d of %d is %s", i+1, len(lines), line)
		}
	}
	// ffprobe counts 90 and 142 packets in the clip.
	if len(lines) < 2 || string(fields["frames"]) != "232" || string(fields["complete"]) != "true" {
		t.Errorf("the statistics are %q", lines)
	}
	for name := range fields {
		if !strings.Contains(manual, "`"+name+"`") {
			t.Errorf("the manual lacks %s", name)
		}
	}
	html := string(Must(os.ReadFile(page)))
	if strings.Count(html, "<svg") != 4 ||
		!strings.Contains(html, "a&amp;b.mkv") || regexp.MustCompile(`src=|href=|url\(`).MatchString(html) {
		t.Errorf("the report is\n%s", html)
	}
}

func TestNoFileIsOverwritten(t *testing.T) {
	precious, fresh := tempFile(t, demoClip), tempFile(t, nil)
	for _, c := range [][]string{
		{"--stats: .* exists", "send", "demo.mp4", "--to", "127.0.0.1:1", "--stats", precious},
		{"--report: .* exists", "recv", fresh, "--from", "127.0.0.1:1", "--report", precious},
		{"named twice", "send", precious, "--to", "127.0.0.1:1", "--force", "--report", precious},
		{"named twice", "recv", fresh, "--from", "127.0.0.1:1", "--stats", fresh},
		{"named twice", "demo", precious, "--force", "--out", precious},
		{"no such file|cannot find", "recv", filepath.Join(fresh, "x.mp4"), "--from", "127.0.0.1:1"},
	} {
		launch(t, c[1:]...).expect(t, exitFailure, c[0])
	}
	if string(Must(os.ReadFile(precious))) != string(demoClip) {
		t.Error("the file has changed")
	}
}

func TestAnUnfitContainerIsRefused(t *testing.T) {
	dir := t.TempDir()
	receiver := launch(t, "recv", filepath.Join(dir, "out.webm"), "--listen", "127.0.0.1:0")
	launch(t, "send", "demo.mp4", "--to", receiver.address(t)).
		expect(t, exitFailure, "the receiver ended the call|cannot hold")
	receiver.expect(t, exitFailure, `WebM cannot hold H.264; record to .mp4 or .mkv or .ts`)
	if left := Must(os.ReadDir(dir)); len(left) > 0 {
		t.Errorf("%v is left behind", left)
	}
}

// portPair returns a socket of loopback, and holds the next port too, for RTCP.
func portPair(t *testing.T) *net.UDPConn {
	for range 100 {
		first := Must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
		t.Cleanup(func() { _ = first.Close() })
		next := &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: first.LocalAddr().(*net.UDPAddr).Port + 1}
		if second, err := net.ListenUDP("udp", next); err == nil {
			t.Cleanup(func() { _ = second.Close() })
			return first
		}
	}
	t.Fatal("no two free ports")
	return nil
}

func TestAnSDPFileIsWrittenForPlainRTP(t *testing.T) {
	t.Parallel()
	socket := portPair(t)
	Check(t, socket.SetReadDeadline(time.Now().Add(time.Minute)))
	// The input is IVF with one frame.
	path := filepath.Join(t.TempDir(), "out.sdp")
	input := tempFile(t, []byte("DKIF\x00\x00\x20\x00VP80\x10\x00\x10\x00\x01\x00\x00\x00\x01\x00\x00\x00"+
		strings.Repeat("\x00", 8)+"\x03"+strings.Repeat("\x00", 11)+"\x10ab"))
	receiver := launch(t, "recv", path, "--rtp-to", socket.LocalAddr().String(), "--listen", "127.0.0.1:0")
	launch(t, "send", input, "--to", receiver.address(t)).expect(t, 0, "sent for")
	receiver.expect(t, 0, "everything arrived")

	var p rtp.Packet
	b := make([]byte, 100)
	Check(t, p.Unmarshal(b[:Must(socket.Read(b))]))
	want := fmt.Sprintf("m=video %d RTP/AVP %d\r\n", socket.LocalAddr().(*net.UDPAddr).Port, p.PayloadType)
	description := string(Must(os.ReadFile(path)))
	if !strings.Contains(description, want) ||
		!strings.HasSuffix(string(p.Payload), "\x10ab") {
		t.Errorf("%v is described by\n%s", p, description)
	}
}

func TestBadOutputOptions(t *testing.T) {
	for _, c := range [][]string{
		{"does not say what to write", "out.avi"},
		{`"avi" is not one of mp4, `, "-", "--format", "avi"},
		{"needs an .sdp file", "out.mp4", "--rtp-to", "127.0.0.1:9"},
		{"not HOST:PORT", "out.sdp", "--rtp-to", "9"},
	} {
		launch(t, append([]string{"recv", "--listen", "127.0.0.1:0"}, c[1:]...)...).expect(t, exitUsage, c[0])
	}
}

func TestVersionAndCompletion(t *testing.T) {
	for args, want := range map[string]string{
		"--version":                  `^sendrecv version \S+, go1`,
		"completion zsh":             "compdef",
		"__complete recv --format m": "mp4\nmkv\n",
	} {
		p := launch(t, strings.Fields(args)...)
		if p.expect(t, 0, ""); !regexp.MustCompile(want).MatchString(p.stdout.String()) {
			t.Errorf("%s prints %q", args, &p.stdout)
		}
	}
}

func TestTheStatusLineGivesWay(t *testing.T) {
	var log strings.Builder
	c := &console{log: &log}
	c.drawStatus("0:00:09 long")
	c.drawStatus("0:00:10")
	c.logf("warning")
	if got, want := log.String(), "\r0:00:09 long\r\r0:00:10     \r\r       \rwarning\n"; got != want {
		t.Errorf("the terminal gets %q, want %q", got, want)
	}
}
