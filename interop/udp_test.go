package interop

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

const broadcastCodecs = "-c:v mpeg2video -c:a mp2 -b:a 64k -muxrate 1M"

func udpURL(port int) string { return fmt.Sprint("udp://127.0.0.1:", port) }

func TestFFmpegToFFmpegOverUDP(t *testing.T) {
	t.Parallel()
	source, port := encode(t, "in.ts", 1.2, h264+aac), freePorts(t)
	recording := filepath.Join(t.TempDir(), "out.ts")
	// It ends once its port has been silent for 3 s.
	player := ffmpeg(t, "-f", "mpegts", "-i", udpURL(port+1)+"?timeout=3000000", "-c", "copy", recording)
	receiver := startListener(t, command(t, "recv", udpURL(port+1), "--latency=2s"))
	sender := launch(t, "send", udpURL(port), "--to", receiver.address, "--timeout=3s")
	sender.await(t, "waiting for MPEG-TS on")
	stopFiller := fillWithNulls(t, port+1)
	defer stopFiller()
	Check(t, player.Start())
	for began := time.Now(); !inUseByListing(port+1) && time.Since(began) < time.Minute; {
		time.Sleep(20 * time.Millisecond)
	}
	Check(t, ffmpeg(t, "-re", "-i", source, "-c", "copy", "-f", "mpegts", udpURL(port)).Run())
	sender.expect(t, 0)
	receiver.expect(t, 0)
	stopFiller()
	_ = player.Wait() // its timeout may count as an error
	expectSameFromTheStart(t, hashes(t, source), hashes(t, recording))
}

// fillWithNulls keeps a player from timing out, however long the other programs take to start.
func fillWithNulls(t *testing.T, port int) (stop func()) {
	ctx, stop := context.WithCancel(t.Context())
	socket := Must(net.Dial("udp", fmt.Sprint("127.0.0.1:", port)))
	go func() {
		defer socket.Close()
		for ; ctx.Err() == nil; time.Sleep(100 * time.Millisecond) {
			_, _ = socket.Write([]byte{0x47, 0x1f, 0xff, 0x10, 187: 0}) // the port may not be open yet
		}
	}()
	return stop
}

// inUseByListing reports whether a UDP port is bound, without taking it for a moment as inUse does.
func inUseByListing(port int) bool {
	sockets, err := os.ReadFile("/proc/net/udp")
	return err != nil || strings.Contains(string(sockets), fmt.Sprintf(":%04X ", port))
}

func TestPassthroughFromUDPThroughAGateway(t *testing.T) {
	t.Parallel()
	stream, port := Must(os.ReadFile(encode(t, "in.ts", 1.2, broadcastCodecs))), freePorts(t)
	gateway := startGateway(t)
	sender := launch(t, "send", udpURL(port), "--passthrough", "--to", gateway.address+"/tv", "--timeout=3s", patient)
	sender.await(t, "not verified") // it has called before any input
	recording := filepath.Join(t.TempDir(), "out.ts")
	receiver := launch(t, "recv", recording, "--from", gateway.address+"/tv", patient)
	receiver.await(t, "not verified")
	time.Sleep(200 * time.Millisecond) // the gateway's end connects a moment later

	encoder := Must(net.Dial("udp", strings.TrimPrefix(udpURL(port), "udp://")))
	defer encoder.Close()
	for datagram := range slices.Chunk(stream, 1316) {
		Must(encoder.Write(datagram))
		time.Sleep(5 * time.Millisecond)
	}
	sender.expect(t, 0)
	receiver.expect(t, 0)
	if got := Must(os.ReadFile(recording)); !bytes.Equal(got, stream) {
		t.Errorf("%d bytes of %d arrived, or other ones", len(got), len(stream))
	}
}

func TestTheDemoPassesAFileThrough(t *testing.T) {
	t.Parallel()
	source, recording := encode(t, "in.ts", 1.2, broadcastCodecs), filepath.Join(t.TempDir(), "out.ts")
	expectSaid(t, launch(t, "demo", source).expect(t, 0), "--passthrough would carry it", 1)
	launch(t, "demo", source, "--passthrough", "--lossless", "--out", recording).expect(t, 0)
	if !bytes.Equal(Must(os.ReadFile(recording)), Must(os.ReadFile(source))) {
		t.Error("the recording differs")
	}
}
