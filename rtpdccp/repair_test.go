package rtpdccp_test

import (
	"errors"
	"reflect"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

const (
	repairType  = 98
	allFeedback = rtpdccp.FeedbackNACK | rtpdccp.FeedbackPLI | rtpdccp.FeedbackFIR | rtpdccp.FeedbackLossRLE
)

// bothWays are the congestion controls with Ack Vectors and without.
var bothWays = []transport.CCID{transport.CCID3, transport.CCID3Thin}

// videoCall is one video stream with repair and feedback, from the client to the server.
type videoCall struct {
	*simconn.Pair
	sender, receiver *rtpdccp.Session
	out, in          *rtpdccp.Stream
}

func newVideoCall(t *testing.T, l simnet.Link, ccid transport.CCID, cfg *rtpdccp.Config) *videoCall {
	c, codec := &videoCall{Pair: simconn.Connect(t, l, &transport.Config{CCID: ccid})}, h264
	codec.RepairType = repairType
	c.sender = Must(rtpdccp.NewSession(cfg,
		rtpdccp.Media{Kind: "video", Send: &codec, Feedback: allFeedback, Conn: c.Client}))
	c.receiver = Must(rtpdccp.NewSession(cfg,
		rtpdccp.Media{Kind: "video", Receive: []rtpdccp.Codec{codec}, Feedback: allFeedback, Conn: c.Server}))
	t.Cleanup(c.sender.Abort)
	t.Cleanup(c.receiver.Abort)
	c.out, c.in = c.sender.Streams()[0], c.receiver.Streams()[0]
	return c
}

// carried returns what a DCCP packet carries.
func carried(d netio.Datagram) []byte { return d.Data[4*int(d.Data[4]):] }

func payloadType(d netio.Datagram) int {
	if b := carried(d); len(b) >= 12 && (b[1] < 192 || b[1] > 223) {
		return int(b[1] & 0x7f)
	}
	return -1
}

// lose drops the originals and the repairs at these places in their streams.
func (c *videoCall) lose(originals, repairs []int) {
	places, seen := map[int][]int{int(h264.PayloadType): originals, repairType: repairs}, map[int]int{}
	c.SetLink(c.A, c.B, simnet.Link{Delay: wan.Delay, Filter: func(d netio.Datagram) bool {
		t := payloadType(d)
		seen[t]++
		return !slices.Contains(places[t], seen[t]-1)
	}})
}

// watchRTCP returns a function that counts the receiver's RTCP packets of a type, by the
// numbers of RFC 3611 §2 and RFC 4585 §6.1.
func (c *videoCall) watchRTCP(l simnet.Link) func(packetType uint8) int {
	var mu sync.Mutex
	counts := map[uint8]int{}
	passes := l.Filter
	l.Filter = func(d netio.Datagram) bool {
		mu.Lock()
		defer mu.Unlock()
		for b := carried(d); len(b) >= 4; b = b[4+4*(int(b[2])<<8|int(b[3])):] {
			counts[b[1]]++
		}
		return passes == nil || passes(d)
	}
	c.SetLink(c.B, c.A, l)
	return func(packetType uint8) int {
		mu.Lock()
		defer mu.Unlock()
		return counts[packetType]
	}
}

const typeNACK, typePLI, typeXR = 205, 206, 207

// play writes frames one interval apart, closes, and returns what the receiver has read
// meanwhile.
func (c *videoCall) play(t *testing.T, frames []rtpdccp.Frame, interval time.Duration) []rtpdccp.Frame {
	got := make(chan []rtpdccp.Frame)
	go func() { got <- readFrames(t, c.in) }()
	for _, f := range frames {
		Check(t, c.out.WriteFrame(f))
		time.Sleep(interval)
	}
	Check(t, c.sender.Close())
	return <-got
}

func pictures(count, size int) (frames []rtpdccp.Frame) {
	for n := range count {
		frames = append(frames, picture(n, size))
	}
	return frames
}

func TestLossesAreRepaired(t *testing.T) {
	// Each frame is three packets, and there are 30 frames.
	for name, drop := range map[string][2][]int{
		"the first packet":     {{0}},
		"the first frame":      {{0, 1, 2}},
		"a middle fragment":    {{40}},
		"a repair too":         {{40}, {0}},
		"two repairs too":      {{40}, {0, 1}},
		"the tail":             {{86, 87, 88, 89}},
		"the tail, twice over": {{89}, {0}},
	} {
		for _, ccid := range bothWays {
			synctest.Test(t, func(t *testing.T) {
				// The latency leaves time for every round, so that no repair is the last one and is repeated.
				c, want := newVideoCall(t, wan, ccid, &rtpdccp.Config{Latency: 2 * time.Second}), pictures(30, 2500)
				c.lose(drop[0], drop[1])
				sent := c.watchRTCP(wan)
				got, stats := c.play(t, want, 80*ms), c.in.Stats()
				if !reflect.DeepEqual(got, want) || stats.PacketsRepaired != uint64(len(drop[0])) ||
					stats.PacketsLost != 0 {
					t.Errorf("CCID %v without %s: %d frames, with %+v", ccid, name, len(got), stats)
				}
				if resent := c.out.Stats().PacketsResent; ccid == transport.CCID3 &&
					(sent(typeNACK)+sent(typeXR) > 0 || resent != uint64(len(drop[0])+len(drop[1]))) {
					t.Errorf("without %s, Ack Vectors came with %d NACKs, %d XRs and %d repairs", name,
						sent(typeNACK), sent(typeXR), resent)
				}
			})
		}
	}
}

func TestRepairEndsWithTheLatency(t *testing.T) {
	for _, ccid := range bothWays {
		synctest.Test(t, func(t *testing.T) {
			c, frames := newVideoCall(t, wan, ccid, nil), pictures(300, 100)
			var repairs []time.Time
			seen := 0
			c.SetLink(c.A, c.B, simnet.Link{Delay: wan.Delay, Filter: func(d netio.Datagram) bool {
				if payloadType(d) == int(h264.PayloadType) {
					seen++
				}
				lost := seen < 240 && payloadType(d) == repairType ||
					seen == 214 && payloadType(d) == int(h264.PayloadType)
				if lost {
					repairs = append(repairs, time.Now())
				}
				return !lost
			}})
			got := c.play(t, frames, 40*ms)
			// So many losses in a row lower the rate, and the next group may be shed too.
			if !reflect.DeepEqual(got[:213], frames[:213]) || got[213].PTS < frames[220].PTS || !got[213].Keyframe ||
				len(got) < 270 {
				t.Errorf("CCID %v: %d frames, and the one after the loss is at %v", ccid, len(got), got[213].PTS)
			}
			if last := repairs[len(repairs)-1].Sub(repairs[0]); len(repairs) < 4 || last > 500*ms {
				t.Errorf("CCID %v: %d tries, the last after %v", ccid, len(repairs), last)
			}
			if len(c.out.KeyframeRequests()) != 1 {
				t.Errorf("CCID %v: the sender was not asked for a keyframe", ccid)
			}
		})
	}
}

// The repair is laid out by RFC 4588 §4, with SSRCs that have nothing to do with each other.
func TestAnotherStacksRepairs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, codec := simconn.Connect(t, wan, nil), h264
		codec.RepairType = repairType
		s := Must(rtpdccp.NewSession(nil,
			rtpdccp.Media{Kind: "video", Receive: []rtpdccp.Codec{codec}, Conn: p.Server}))
		defer s.Abort()
		rtx := rtpdccp.Codec{PayloadType: repairType}
		for _, b := range [][]byte{rawRTP(h264, 10, 65535, 1, 'a'), rawRTP(h264, 10, 1, 3, 'c'),
			rawRTP(rtx, 77, 5, 2), rawRTP(rtx, 77, 6, 2, 0, 0, 'b')} {
			Must(p.Client.Write(b))
		}
		for i, want := range "abc" {
			got, _, err := s.Streams()[0].ReadRTP()
			if err != nil || string(got.Payload) != string(want) || got.SSRC != 10 || got.PayloadType != 96 ||
				got.SequenceNumber != uint16(i-1) || got.Timestamp != uint32(i+1) {
				t.Fatalf("packet %d is %v, %v", i, got, err)
			}
		}
	})
}

func TestKeyframeRequests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newVideoCall(t, wan, transport.CCID3, nil)
		asked := func() bool {
			select {
			case <-c.out.KeyframeRequests():
				return true
			case <-time.After(100 * ms):
				return false
			}
		}
		Check(t, c.out.WriteRTP(&rtp.Packet{Payload: []byte{1}}))
		if asked() {
			t.Error("a request that nobody made")
		}
		if Check(t, c.in.RequestKeyframe()); !asked() {
			t.Error("PLI did not reach the application")
		}
		for i, number := range []uint8{0, 0, 1} {
			Must(c.Server.Write(Must((&rtcp.FullIntraRequest{FIR: []rtcp.FIREntry{{SSRC: c.out.SSRC(),
				SequenceNumber: number}}}).Marshal())))
			if repeat := i == 1; asked() == repeat {
				t.Errorf("FIR %d, a repeat: %v", i, repeat)
			}
		}
		if newCall(t, wan).in[0].RequestKeyframe() == nil {
			t.Error("a request that was not negotiated")
		}
	})
}

func TestASilentConnectionCarriesKeepalives(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		media, control := simconn.Connect(t, wan, nil), simconn.Connect(t, wan, nil)
		s := Must(rtpdccp.NewSession(nil,
			rtpdccp.Media{Kind: "video", Send: &h264, Conn: media.Client, RTCP: control.Client}))
		defer s.Abort()
		for range 3 {
			began := time.Now()
			if n, err := media.Server.Read(make([]byte, 100)); n != 0 || err != nil ||
				time.Since(began).Round(time.Second) != 15*time.Second {
				t.Fatalf("%d bytes, %v, after %v", n, err, time.Since(began))
			}
		}
	})
}

func TestLosslessSurvivesHeavyLoss(t *testing.T) {
	for _, ccid := range append(bothWays, transport.CCID2) {
		synctest.Test(t, func(t *testing.T) {
			c, want := newVideoCall(t, wan, ccid, &rtpdccp.Config{Lossless: true}), pictures(600, 3000)
			bad := simnet.Link{Delay: 25 * ms, Loss: 0.1, Reorder: 0.02, HoldBack: 30 * ms, Duplicate: 0.01}
			c.SetLink(c.A, c.B, bad)
			c.SetLink(c.B, c.A, bad)
			if got := c.play(t, want, 0); !reflect.DeepEqual(got, want) || c.in.Stats().PacketsRepaired < 100 {
				t.Errorf("CCID %v: %d frames, with %+v", ccid, len(got), c.in.Stats())
			}
		})
	}
}

func TestLosslessWaitsForTheReader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// More packets than there are sequence numbers.
		c, want := newVideoCall(t, wan, transport.CCID3,
			&rtpdccp.Config{Lossless: true, QueueSize: 1 << 20}), pictures(70_000, 10)
		closed := make(chan error, 1)
		go func() {
			for _, f := range want {
				Check(t, c.out.WriteFrame(f))
			}
			closed <- errors.Join(c.sender.Flush(t.Context()), c.sender.Close())
		}()
		got := []rtpdccp.Frame{asWritten(Must(c.in.ReadFrame()))}
		time.Sleep(time.Minute)
		if sent := c.out.Stats().PacketsSent; sent > 1000 {
			t.Errorf("%d packets went to a reader that has stopped", sent)
		}
		for len(got) < len(want)-1 {
			got = append(got, asWritten(Must(c.in.ReadFrame())))
		}
		if time.Sleep(time.Minute); len(closed) > 0 {
			t.Error("the sender finished before the last frame was read")
		}
		if got = append(got, readFrames(t, c.in)...); !reflect.DeepEqual(got, want) {
			t.Errorf("%d frames", len(got))
		}
		Check(t, <-closed)
	})
}

func TestLosslessFailsIfTheReceiverLeavesEarly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newVideoCall(t, wan, transport.CCID3, &rtpdccp.Config{Lossless: true})
		Check(t, c.out.WriteFrame(picture(0, 10)))
		time.Sleep(time.Second)
		Check(t, c.receiver.Close())
		if err := c.sender.Close(); !errors.Is(err, transport.ErrPeerClosed) || c.in.Stats().PacketsReceived != 1 {
			t.Errorf("a frame arrived and was never read: %v", err)
		}
	})
}
