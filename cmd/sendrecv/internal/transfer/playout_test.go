package transfer

import (
	"bytes"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/media"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// datagramDelays passes 10 s of datagrams over a link with jitter and loss. It returns the sorted delays of the
// frames that an output gets, and the size of the smallest.
func datagramDelays(t *testing.T, playout Playout) (delays []time.Duration, smallest int) {
	const ms = time.Millisecond
	pair := simconn.Connect(t, simnet.Link{Delay: 25 * ms}, nil)
	pair.SetLink(pair.A, pair.B, simnet.Link{Delay: 25 * ms, Jitter: 20 * ms, Loss: 0.01})
	c := rtpdccp.CodecMP2T
	c.PayloadType = 33
	c.RepairType = 96
	timing := []rtpdccp.Extension{{ID: 1, URI: rtpdccp.ExtensionTiming}}
	sender := Must(rtpdccp.NewSession(nil,
		rtpdccp.Media{Kind: "video", Send: &c, Extensions: timing, Conn: pair.Client}))
	receiver := Must(rtpdccp.NewSession(nil,
		rtpdccp.Media{Kind: "video", Receive: []rtpdccp.Codec{c}, Extensions: timing, Conn: pair.Server}))
	defer receiver.Abort()

	began := time.Now()
	go func() {
		defer sender.Close()
		for range 500 {
			f := rtpdccp.Frame{Data: bytes.Repeat([]byte{0x47}, 7*188), PTS: time.Since(began), Entered: time.Now()}
			_ = sender.Streams()[0].WriteFrame(f)
			time.Sleep(20 * ms)
		}
	}()
	frames, stop := (&Output{playout: playout}).playOut(Must(media.NewSessionReader(receiver)), receiver)
	defer stop()
	smallest = 1 << 16
	for f, err := frames.Read(); err == nil; f, err = frames.Read() {
		delays = append(delays, time.Since(began)-f.PTS)
		smallest = min(smallest, len(f.Data))
	}
	slices.Sort(delays)
	return delays, smallest
}

func TestSteadyPlayoutHasOneDelay(t *testing.T) {
	const ms = time.Millisecond
	synctest.Test(t, func(t *testing.T) {
		delays, smallest := datagramDelays(t, PlayoutSteady)
		if len(delays) != 500 || smallest != 7*188 {
			t.Fatalf("%d datagrams came out, the smallest of %d bytes", len(delays), smallest)
		}
		if low, high := delays[5], delays[494]; low < 525*ms || high > 535*ms {
			t.Errorf("the delay runs from %v to %v, for a latency of 500ms and a path of 25ms", low, high)
		}
	})
	synctest.Test(t, func(t *testing.T) {
		delays, _ := datagramDelays(t, PlayoutNow)
		if median := delays[len(delays)/2]; median > 100*ms {
			t.Errorf("without steady playout, the median delay is %v", median)
		}
	})
}
