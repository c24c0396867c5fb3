package stress

import (
	"bytes"
	"reflect"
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

// The peer starts many SSRCs, and each takes all the memory that it can.
func TestFurtherSourcesShareOneBudget(t *testing.T) {
	Long(t)
	const queue, frameRoom = 1, 2 * 20 // MiB: Config.QueueSize, and two frames of the largest size
	const base = 6                     // MiB for the test, the transport and the records of 256 sources
	accept := func(*rtpdccp.Stream) {}
	for name, c := range map[string]struct {
		sources, packets, size int
		step                   uint16 // between sequence numbers
		lossless               bool
		use                    func(*rtpdccp.Stream) // nil leaves them unaccepted
		limit                  float64
	}{
		"not accepted":           {16, 1000, 1100, 1, false, nil, queue},
		"not accepted, lossless": {16, 1000, 1100, 1, true, nil, queue},
		"full of gaps":           {255, 3, 1, 4000, false, nil, queue},
		"accepted and not read":  {16, 1000, 1100, 1, false, accept, 2 * queue},
		"in frames without end": {
			8, 12_000, 1100, 1, false, func(st *rtpdccp.Stream) { _, _ = st.ReadFrame() }, 2*queue + frameRoom,
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				link := simnet.Link{Rate: 200e6, Delay: ms, Queue: time.Second}
				p := simconn.Connect(t, link, &transport.Config{QueueSize: 1 << 16})
				s := Must(rtpdccp.NewSession(&rtpdccp.Config{QueueSize: queue * mib, Lossless: c.lossless},
					rtpdccp.Media{Kind: "video", Receive: []rtpdccp.Codec{h264}, Conn: p.Server}))
				defer s.Abort()
				go discard(p.Client)
				go func() {
					for c.use != nil {
						st, err := s.AcceptStream(t.Context())
						if err != nil {
							return
						}
						go c.use(st)
					}
				}()
				write := func(source int, seq uint16, payload []byte) {
					header := rtp.Header{Version: 2, PayloadType: h264.PayloadType, SSRC: uint32(2 * source),
						SequenceNumber: seq}
					Must(p.Client.Write(Must((&rtp.Packet{Header: header, Payload: payload}).Marshal())))
				}

				filler := append([]byte{0x65}, bytes.Repeat([]byte{0x88}, c.size)...)
				write(0, 0, filler)
				for n := range c.packets {
					for source := range c.sources {
						write(1+source, uint16(n)*c.step, filler)
					}
					if n == 0 {
						time.Sleep(time.Second) // a reader of frames first waits for a sender report
					}
				}
				time.Sleep(time.Second)
				held := heapMiB()
				if t.Logf("%.1f MiB held", held); held > c.limit+base {
					t.Errorf("want at most %.0f MiB", c.limit+base)
				}

				// The section's own stream is not starved.
				for n := range uint16(500) {
					write(0, 1+n, filler)
				}
				time.Sleep(time.Second)
				in := s.Streams()[0]
				Check(t, in.SetReadDeadline(time.Now()))
				for n := 0; n <= 500 && !c.lossless; n++ {
					if got, _, err := in.ReadRTP(); err != nil || int(got.SequenceNumber) != n {
						t.Fatalf("packet %d of the first source: %v", n, err)
					}
				}
			})
		})
	}
}

func TestLosslessSourcesOverTheBudgetLoseNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const streams, frames = 4, 30
		p, cfg := simconn.Connect(t, fast, nil), &rtpdccp.Config{Lossless: true, QueueSize: 400_000}
		sender := Must(rtpdccp.NewSession(cfg, rtpdccp.Media{Kind: "video", Send: &h264, Conn: p.Client}))
		defer sender.Abort()
		receiver := Must(rtpdccp.NewSession(cfg, rtpdccp.Media{
			Kind: "video", Receive: []rtpdccp.Codec{h264}, Conn: p.Server,
		}))
		defer receiver.Abort()
		frame := func(n int) rtpdccp.Frame {
			f := keyframe(8000 + n)
			f.PTS, f.Keyframe = time.Duration(n)*40*ms, true
			return f
		}
		Check(t, sender.Streams()[0].WriteFrame(frame(0)))
		for range streams {
			out := Must(sender.AddStream(sender.Streams()[0]))
			for n := range frames {
				Check(t, out.WriteFrame(frame(n)))
			}
		}
		time.Sleep(5 * time.Second)
		for range streams {
			in := Must(receiver.AcceptStream(t.Context()))
			Check(t, in.SetReadDeadline(time.Now().Add(time.Minute)))
			for n := range frames {
				got, err := in.ReadFrame()
				got.Due = time.Time{}
				if err != nil || !reflect.DeepEqual(got, frame(n)) {
					t.Fatalf("frame %d of SSRC %d is wrong: %v", n, in.Stats().RemoteSSRC, err)
				}
			}
		}
	})
}
