package interop

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtp"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// isolatedWithTools is Isolated for a test that runs sendrecv and the rig, which cannot be fetched from in there.
func isolatedWithTools(t *testing.T, body func()) {
	if os.Getenv(prebuiltVariable) == "" { // the first such test
		NeedRoot(t)
		Need(t, "qemu-system-x86_64", "ffmpeg")
		Run(t, linuxRig, "prepare")
		sendrecv()
		Check(t, os.Setenv(prebuiltVariable, binDir)) // only a test's own child process reads it
	}
	Isolated(t, body)
}

// startNativeLinux boots a kernel at 10.99.0.2 and fd00:99::2. wait returns each case's result by its port.
func startNativeLinux(t *testing.T, args ...string) (wait func() map[int]linuxResult) {
	t.Helper()
	rig := exec.CommandContext(t.Context(), linuxRig, append([]string{"native"}, args...)...)
	_, waitForRig := startUntilReady(t, nil, rig)
	return func() map[int]linuxResult {
		results := map[int]linuxResult{}
		for line := range strings.Lines(waitForRig()) {
			var result linuxResult
			if json.Unmarshal([]byte(line), &result) == nil {
				results[result.Port] = result
			}
		}
		return results
	}
}

func makeTap(t *testing.T) {
	Shell(t, "ip tuntap add dccp0 mode tap", "ip address add 10.99.0.1/30 dev dccp0",
		"ip address add fd00:99::1/64 dev dccp0 nodad", "ip link set dccp0 up")
}

// Eight processes of ours share the host, and each has a connection with the one kernel.
func TestNativeWithTheLinuxKernel(t *testing.T) {
	isolatedWithTools(t, func() {
		makeTap(t)
		type connection struct {
			linuxRole, version string
			ccid               int
			ours               *process
			out                bytes.Buffer
		}
		byPort := map[int]*connection{}
		cases := []string{"--count", "200"}
		for _, role := range []string{"server", "client"} {
			for _, version := range []string{"4", "6"} {
				for _, ccid := range []int{2, 3} {
					port := 5000 + len(byPort)
					byPort[port] = &connection{linuxRole: role, version: version, ccid: ccid}
					cases = append(cases, fmt.Sprintf("%s,%s,%d,%d,RTPV", role, version, port, ccid))
				}
			}
		}
		start := func(c *connection, flags ...string) {
			common := strings.Fields(fmt.Sprint("perf --native --service RTPV --json --timeout 30s --ccid ", c.ccid))
			c.ours = &process{Cmd: command(t, append(common, flags...)...)}
			c.ours.Stdout = &c.out
			c.ours.start(t)
		}
		for port, c := range byPort {
			if c.linuxRole == "client" {
				start(c, "--listen", fmt.Sprint(":", port), "--echo", "--once")
				c.ours.await(t, "listening on ")
			}
		}
		wait := startNativeLinux(t, cases...)
		for port, c := range byPort {
			if c.linuxRole == "server" {
				host := map[string]string{"4": "10.99.0.2", "6": "fd00:99::2"}[c.version]
				start(c, "--to", host, "--dccp-port", fmt.Sprint(port),
					"--count", "200", "--size", "501", "--rate", "400k")
			}
		}
		results := wait()
		for port, c := range byPort {
			c.ours.expect(t, 0)
			linux, ours := results[port], lastLine[perfResult](t, c.out.String())
			t.Logf("Linux as %s on IPv%s with CCID %d: %+v; ours: %+v", c.linuxRole, c.version, c.ccid, linux, ours)
			if linux.Error != "" || linux.TxCCID != c.ccid || linux.RxCCID != c.ccid ||
				ours.CCID != fmt.Sprint(c.ccid) || linux.Received != 200 || ours.Received != 200 {
				t.Error("want a clean close, and 200 datagrams each way")
			}
		}
	})
}

// packetize has ffmpeg turn one track into RTP with multiplexed RTCP. It returns a file of those datagrams.
func packetize(t *testing.T, source, track string) string {
	t.Helper()
	socket := Must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	defer socket.Close()
	Check(t, socket.SetReadBuffer(1<<20))
	url := fmt.Sprintf("rtp://%v?pkt_size=1200&rtcpport=%d", socket.LocalAddr(), socket.LocalAddr().(*net.UDPAddr).Port)
	// ffmpeg never sends its last packet of audio. Without a delay, that holds only one frame.
	Run(t, "ffmpeg", "-v", "error", "-i", source, "-map", track, "-c", "copy", "-bsf:v", "h264_mp4toannexb",
		"-muxdelay", "0", "-payload_type", "96", "-rtpflags", "send_bye", "-f", "rtp", url)
	var feed []byte
	for b := make([]byte, 1500); ; {
		Check(t, socket.SetReadDeadline(time.Now().Add(200*time.Millisecond)))
		n, err := socket.Read(b)
		if err != nil {
			break
		}
		feed = append(binary.BigEndian.AppendUint16(feed, uint16(n)), b[:n]...)
	}
	return saveTemporary(t, feed)
}

// packetizeTS returns a file of datagrams with seven packets of MPEG-TS in each (RFC 2250 §2).
func packetizeTS(t *testing.T, multiplex []byte) string {
	var feed []byte
	header := rtp.Header{Version: 2, PayloadType: 33, SSRC: 7}
	for payload := range slices.Chunk(multiplex, 7*188) {
		packet := append(Must(header.Marshal()), payload...)
		feed = append(binary.BigEndian.AppendUint16(feed, uint16(len(packet))), packet...)
		header.SequenceNumber++
		header.Timestamp += 900 // the guest sends one every 10 ms
	}
	return saveTemporary(t, feed)
}

// announceGuest returns a copy of one of VLC's descriptions, with the guest's address.
func announceGuest(t *testing.T, sample string) string {
	text := bytes.Replace(Must(os.ReadFile(sample)), []byte("c=IN IP4 127.0.0.1"), []byte("c=IN IP4 10.99.0.2"), 1)
	return saveTemporary(t, regexp.MustCompile(`;sprop-parameter-sets=[^;]*`).ReplaceAll(text, nil)) // of another clip
}

func saveTemporary(t *testing.T, data []byte) (path string) {
	path = filepath.Join(t.TempDir(), "data")
	Check(t, os.WriteFile(path, data, 0o600))
	return path
}

// The descriptions are VLC's, the media is ffmpeg's, and the sockets are the kernel's.
func TestJoiningAStreamThatAKernelSends(t *testing.T) {
	samples := Samples(t, "samples/sdp/vlc_dccp_*.sdp")
	isolatedWithTools(t, func() {
		makeTap(t)
		source := encode(t, "in.mp4", 2, "-c:v libx264 -g 10 -c:a aac -ar 44100 -ac 2")
		multiplex := Must(os.ReadFile(encode(t, "in.ts", 2, "-c:v mpeg2video -c:a mp2")))
		recording, recordedTS := filepath.Join(t.TempDir(), "out.mkv"), filepath.Join(t.TempDir(), "out.ts")
		join := []string{"recv", recording, "--sdp", announceGuest(t, samples[0]), "--latency", "5s"}
		expectSaid(t, launch(t, append(join, "--security", "none")...).expect(t, 1), "give --native", 1)
		expectSaid(t, launch(t, append(join, "--native")...).expect(t, 2), "give --security none", 1)

		wait := startNativeLinux(t, "server,4,45004,0,RTPA,"+packetize(t, source, "0:a"),
			"server,4,45006,0,RTPV,"+packetize(t, source, "0:v"), "server,4,45014,0,RTPV,"+packetizeTS(t, multiplex))
		tsReceiver := launch(t, "recv", recordedTS, "--sdp", announceGuest(t, samples[1]), "--latency", "5s",
			"--native", "--security", "none")
		t.Log(launch(t, append(join, "--native", "--security", "none")...).expect(t, 0))
		t.Log(tsReceiver.expect(t, 0))
		if got := Must(os.ReadFile(recordedTS)); !bytes.Equal(got, multiplex) {
			t.Errorf("the MPEG-TS of %d bytes differs from the one of %d that was sent", len(got), len(multiplex))
		}
		for port, linux := range wait() {
			if linux.Error != "" || linux.Sent < 50 {
				t.Errorf("port %d: %+v", port, linux)
			}
		}
		want, got := hashes(t, source), hashes(t, recording)
		want["a"] = want["a"][:len(want["a"])-1] // see packetize
		for _, kind := range []string{"v", "a"} {
			if len(want[kind]) < 50 || len(got[kind]) == 0 {
				t.Fatalf("%s: %d frames of %d", kind, len(got[kind]), len(want[kind]))
			}
			// The tracks come from two runs of ffmpeg, which have no time line in common.
			expectSameFrames(t, kind, want[kind], got[kind], got[kind][0].seconds-want[kind][0].seconds)
		}
	})
}

func TestANativeCallBetweenTwoHosts(t *testing.T) {
	t.Parallel()
	Need(t, "tshark")
	source := encode(t, "in.mp4", 2, "-c:v libx264 -g 10 -c:a aac")
	tests := map[string]func(*testing.T){}
	for _, host := range []string{"10.77.0.2", "[fd77::2]"} {
		tests[host] = func(t *testing.T) {
			recording, wire := filepath.Join(t.TempDir(), "out.mp4"), filepath.Join(t.TempDir(), "wire.pcap")
			acrossBadlink(t, "--rate 10M --delay 10ms --loss 1% --pcap "+wire,
				fmt.Sprintf("%q send %q --native --latency 5s --to %s:6000", sendrecv(), source, host),
				fmt.Sprintf("%q recv %q --native --listen :6000", sendrecv(), recording))
			expectSameMedia(t, source, recording)
			for _, c := range []struct {
				filter, field string
				want          []string
			}{
				{"dccp", "dccp.checksum.status", []string{"1"}}, // good
				{"udp", "frame.number", nil},
				{"dccp.type == 0", "dccp.dstport", []string{"6000"}},
				{`tcp contains "DCCP/TLS/RTP/SAVPF" && tcp.srcport == 6000`, "tcp.srcport", []string{"6000"}},
			} {
				if got := tshark(t, wire, c.filter, c.field); !slices.Equal(got, c.want) {
					t.Errorf("%s has %s %q, want %q", c.filter, c.field, got, c.want)
				}
			}
			t.Logf("%d DCCP packets", len(tshark(t, wire, "dccp", "frame.number")))
		}
	}
	sideBySide(t, tests)
}
