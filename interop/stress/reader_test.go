package stress

import (
	"bytes"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// queueMiB is the default bound of each queue.
const queueMiB = 8

var (
	fast = simnet.Link{Rate: 50e6, Delay: 5 * ms, Queue: 20 * ms}
	h264 = rtpdccp.Codec{
		PayloadType: 96, RepairType: 97, Name: "H264", ClockRate: 90000, Parameters: "packetization-mode=1",
	}
)

func startVideo(t *testing.T, conn rtpdccp.Conn, cfg *rtpdccp.Config) *rtpdccp.Stream {
	s := Must(rtpdccp.NewSession(cfg, rtpdccp.Media{
		Kind: "video", Send: &h264, Receive: []rtpdccp.Codec{h264}, Conn: conn,
	}))
	t.Cleanup(s.Abort)
	return s.Streams()[0]
}

func keyframe(size int) rtpdccp.Frame {
	return rtpdccp.Frame{Data: append([]byte{0, 0, 0, 1, 0x65}, bytes.Repeat([]byte{0x88}, size-5)...)}
}

// expectPlateau checks that the heap fills to between low and high MiB, and stays there.
func expectPlateau(t *testing.T, low, high float64) {
	t.Helper()
	time.Sleep(10 * time.Second)
	early := heapMiB()
	time.Sleep(10 * time.Second)
	late := heapMiB()
	t.Logf("both ends hold %.1f MiB after 10 s, and %.1f MiB after 20 s", early, late)
	if late < low || late > high || late > early+1 {
		t.Errorf("want a steady %.0f to %.0f MiB", low, high)
	}
}

func TestAStalledReaderOfDatagrams(t *testing.T) {
	for _, ccid := range ccids {
		t.Run(ccid.String(), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := simconn.Connect(t, fast, &transport.Config{CCID: ccid})
				go flood(s.Client, 1200)
				expectPlateau(t, 1.5*queueMiB, 2.4*queueMiB)
				if queued := s.Client.Stats().Queued * 1200; queued > queueMiB*mib || queued < (queueMiB-1)*mib {
					t.Errorf("Write blocks at %d bytes", queued)
				}
			})
		})
	}
}

func TestAStalledReaderOfFrames(t *testing.T) {
	for name, lossless := range map[string]bool{"live": false, "lossless": true} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s, cfg := simconn.Connect(t, fast, nil), &rtpdccp.Config{Lossless: lossless}
				out, in := startVideo(t, s.Client, cfg), startVideo(t, s.Server, cfg)
				t.Cleanup(func() { s.Client.Abort(); time.Sleep(time.Second) }) // for the writer to end
				go func() {
					for f := keyframe(100_000); out.WriteFrame(f) == nil; f.PTS += 40 * ms {
						time.Sleep(40 * ms)
					}
				}()
				Must(in.ReadFrame())
				// A lossless sender holds what is unread as well as what is unsent.
				expectPlateau(t, queueMiB-1, map[bool]float64{false: 1.6, true: 3.6}[lossless]*queueMiB)
				Must(in.ReadFrame())
			})
		})
	}
}

// A packet is held whole, however little of it is payload.
func TestPaddingCountsAgainstTheBounds(t *testing.T) {
	for name, reads := range map[string]bool{"waiting to be read": false, "in a frame without end": true} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := simconn.Connect(t, simnet.Link{Rate: 200e6, Delay: ms, Queue: time.Second},
					&transport.Config{QueueSize: 1 << 16})
				in := startVideo(t, s.Server, nil)
				go discard(s.Client)
				if reads {
					go func() { _, _ = in.ReadFrame() }()
				}
				head := Must((&rtp.Header{Version: 2, PayloadType: h264.PayloadType, SSRC: 2}).Marshal())
				head[0] |= 0x10 // an extension of nothing but padding (RFC 8285 §4.2)
				b := append(append(append(head, 0xbe, 0xde, 1, 44), make([]byte, 4*300)...), 0x65)
				for n := range 40_000 {
					be.PutUint16(b[2:], uint16(n))
					Must(s.Client.Write(b))
				}
				time.Sleep(time.Second)
				held, got := heapMiB(), in.Stats().PacketsReceived
				if t.Logf("%.1f MiB held of %d packets", held, got); held > 2.5*queueMiB || got < 39_000 {
					t.Error("want them all to arrive, within 20 MiB")
				}
			})
		})
	}
}
