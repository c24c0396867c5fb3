package ccid3

import (
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/feature"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// RFC 6323 §3.4: half a second until a number comes. After that, estimates without a number
// double receiver_RTT each time that they have lasted so long, up to 64 s.
func TestEstimatesWithoutANumberBackTheReceiverOff(t *testing.T) {
	const ms = time.Millisecond
	for _, noNumber := range [][]byte{{0}, {0xff, 0xff, 0xff}} {
		table := feature.NewTable(true)
		r := newReceiver(&table)
		now, seq := t0, wire.Seq(0)
		for _, step := range []struct {
			after    time.Duration
			estimate []byte
			want     time.Duration
		}{
			{0, noNumber, 500 * ms},
			{10 * ms, []byte{0x98, 0x96, 0x80}, 10 * time.Second},
			{9999 * ms, noNumber, 10 * time.Second},
			{2 * ms, noNumber, 20 * time.Second},
			{19999 * ms, noNumber, 20 * time.Second},
			{2 * ms, noNumber, 40 * time.Second},
			{40001 * ms, noNumber, 64 * time.Second},
			{10 * ms, []byte{0x75, 0x30}, 30 * ms},
		} {
			now = now.Add(step.after)
			seq++
			r.AppendFeedback(now, nil) // which starts the feedback timer, for one receiver_RTT
			understood, reset := r.Option(wire.Data, wire.Option{Type: 128, Data: step.estimate})
			if !understood || reset != nil {
				t.Fatalf("RTT Estimate % x: understood %v, reset %v", step.estimate, understood, reset)
			}
			r.Received(now, ccid.Arrival{Seq: seq, Type: wire.Data, Size: 100})
			if got := r.Deadline().Sub(now); got != step.want {
				t.Fatalf("after packet %d, with % x, receiver_RTT is %v, want %v", seq, step.estimate, got, step.want)
			}
		}
	}
}
