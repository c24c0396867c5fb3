package rtpdccp_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// coded returns frame n of a stream, with a NAL header and a size.
func coded(n int, header byte, size int) rtpdccp.Frame {
	data := append([]byte{0, 0, 0, 1, header, 0x80}, bytes.Repeat([]byte{byte(n%250 + 2)}, size)...)
	return rtpdccp.Frame{Data: data, PTS: time.Duration(n) * frameTime, Keyframe: header == idr}
}

// numbers returns the n that each frame was coded with.
func numbers(frames []rtpdccp.Frame) (all []int) {
	for _, f := range frames {
		all = append(all, int(f.PTS/frameTime))
	}
	return all
}

func wasAsked(st *rtpdccp.Stream) bool {
	select {
	case <-st.KeyframeRequests():
		return true
	default:
		return false
	}
}

func TestVideoResumesAtAKeyframeAfterAHold(t *testing.T) {
	for name, writesOnHold := range map[string]bool{"written and refused": true, "not written": false} {
		synctest.Test(t, func(t *testing.T) {
			c := newVideoCall(t, wan, transport.CCID3, nil)
			out, sent := c.out.Media(), clip(200e3, 2000, chain)[:90]
			for n, f := range sent {
				switch n {
				case 10:
					Check(t, c.sender.Update(rtpdccp.Media{Kind: "video", Conn: c.Client}))
				case 40:
					Check(t, c.sender.Update(out))
				}
				if n < 10 || n >= 40 {
					Check(t, c.out.WriteFrame(f))
				} else if writesOnHold && !errors.Is(c.out.WriteFrame(f), rtpdccp.ErrNotSending) {
					t.Fatal("a frame was taken during the hold")
				}
				time.Sleep(frameTime)
			}
			Check(t, c.sender.Close())
			got := readFrames(t, c.in)
			checkDecodable(t, sent, got)
			if len(got) != 40 || !wasAsked(c.out) || c.out.Stats().FramesShed != 20 {
				t.Errorf("with frames %s: %v came, and %d were shed", name, numbers(got), c.out.Stats().FramesShed)
			}
		})
	}
}

// This peer numbers its packets on after a hold, so no gap shows what its encoder made meanwhile.
func TestAReceiverTrustsNoDeltaFrameAfterAHold(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := simconn.Connect(t, wan, nil)
		s := session(t, receiving("", p.Server))
		in := s.Streams()[0]
		writeCoded(p.Client, 0, 0, idr)
		writeCoded(p.Client, 1, 1, reference) // still on its way when the hold begins
		Check(t, s.Update(rtpdccp.Media{Kind: "video", Conn: p.Server}))
		time.Sleep(3 * time.Second)
		Check(t, s.Update(receiving("", p.Server)))
		for i, header := range []byte{reference, reference, idr, reference} {
			writeCoded(p.Client, uint16(2+i), 2+i, header)
		}
		Check(t, p.Client.Close())
		if got := numbers(readFrames(t, in)); !slices.Equal(got, []int{0, 1, 4, 5}) {
			t.Errorf("frames %v came out", got)
		}
	})
}

func TestFramesThatNeedARefusedOneAreShed(t *testing.T) {
	for name, cfg := range map[string]*rtpdccp.Config{"live": nil, "lossless": {Lossless: true}} {
		for retried, want := range map[bool][]int{false: {0, 3}, true: {0, 1, 2, 3}} {
			synctest.Test(t, func(t *testing.T) {
				c := newVideoCall(t, wan, transport.CCID3, cfg)
				Check(t, c.out.WriteFrame(coded(0, idr, 10)))
				askew := coded(1, reference, 10)
				askew.Orientation.Rotation = 45
				if c.out.WriteFrame(askew) == nil {
					t.Fatal("a rotation of 45 degrees was taken")
				}
				rest := []rtpdccp.Frame{coded(1, reference, 10), coded(2, reference, 10), coded(3, idr, 10)}
				if !retried {
					rest = rest[1:]
				}
				if got := numbers(c.play(t, rest, frameTime)); !slices.Equal(got, want) {
					t.Errorf("%s, written again: %v; frames %v came out, want %v", name, retried, got, want)
				}
			})
		}
	}
}

func TestAMissedRequestForAKeyframeIsRepeated(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newVideoCall(t, bottleneck(2e6), transport.CCID3, nil)
		time.AfterFunc(2*time.Second, func() { c.SetLink(c.A, c.B, simnet.Link{Loss: 1}) })
		time.AfterFunc(4*time.Second, func() { c.SetLink(c.A, c.B, bottleneck(2e6)) })
		// The encoder makes a keyframe only when asked, and hears nothing until the seventh second.
		var asked []time.Duration
		for n := range 400 {
			f := coded(n, reference, 1000)
			if n == 0 || wasAsked(c.out) {
				asked = append(asked, f.PTS)
				if n == 0 || f.PTS > 7*time.Second {
					f = coded(n, idr, 1000)
				}
			}
			Check(t, c.out.WriteFrame(f))
			time.Sleep(frameTime)
		}
		Check(t, c.sender.Close())
		// From 8.1 s on, at the latest, every frame is sent.
		got := numbers(readFrames(t, c.in))
		if len(got) < 155 || got[len(got)-155] != 245 || len(asked) > 9 {
			t.Errorf("%d frames, the last being %d; keyframes were asked for at %v", len(got), got[len(got)-1], asked)
		}
	})
}

func TestReadFrameAsksByFIRWhereThereIsNoPLI(t *testing.T) {
	for feedback, want := range map[rtpdccp.Feedback]bool{rtpdccp.FeedbackFIR: true, rtpdccp.FeedbackPLI: true,
		0: false} {
		synctest.Test(t, func(t *testing.T) {
			p := simconn.Connect(t, wan, nil)
			out, in := sending("", p.Client), receiving("", p.Server)
			out.Feedback, in.Feedback = feedback, feedback
			c := &videoCall{Pair: p, sender: session(t, out), in: session(t, in).Streams()[0]}
			c.out = c.sender.Streams()[0]
			c.lose([]int{3}, nil)
			c.play(t, clip(100e3, 400, chain)[:28], frameTime)
			if wasAsked(c.out) != want {
				t.Errorf("with feedback %04b, asked: %v", feedback, !want)
			}
		})
	}
}

// warmCall returns a call across 1 Mbit/s whose slow start is over, and the number of its next frame.
func warmCall(t *testing.T) (c *videoCall, next int) {
	c = newVideoCall(t, simnet.Link{Rate: 1e6, Delay: 25 * ms, MarkAfter: 10 * ms}, transport.CCID3, nil)
	for ; next < 150; next++ {
		Check(t, c.out.WriteFrame(coded(next, idr, 4500)))
		time.Sleep(frameTime)
	}
	Check(t, c.sender.Flush(t.Context()))
	return c, next
}

func TestALoneKeyframeIsSentHoweverLate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, n := warmCall(t)
		// The first takes two seconds to leave, which is four times the latency.
		Check(t, c.out.WriteFrame(coded(n, idr, 250_000)))
		time.Sleep(300 * ms)
		got := numbers(c.play(t, []rtpdccp.Frame{coded(n+1, idr, 100), coded(n+2, idr, 100)}, 0))
		if last := got[len(got)-2:]; !slices.Equal(last, []int{n, n + 2}) {
			t.Errorf("the last frames are %v, want %d and only the newer of the two that it made late", last, n)
		}
	})
}

func TestAFrameThatWouldMakeTheNextKeyframeLateIsShed(t *testing.T) {
	// The small frame waits about 350 ms behind the large one, which alone is within the latency. With a
	// large keyframe behind it, it makes that late.
	for keySize, shed := range map[int]bool{100: false, 60_000: true} {
		synctest.Test(t, func(t *testing.T) {
			c, n := warmCall(t)
			Check(t, c.out.WriteFrame(coded(n, idr, 40_000)))
			time.Sleep(20 * ms)
			got := numbers(c.play(t, []rtpdccp.Frame{coded(n+1, reference, 100), coded(n+2, idr, keySize)}, 0))
			if slices.Contains(got, n+1) == shed || !slices.Contains(got, n+2) {
				t.Errorf("before a keyframe of %d bytes, the last frames are %v", keySize, got[len(got)-3:])
			}
		})
	}
}
