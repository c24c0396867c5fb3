package ccid3

import (
	"testing"

	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// RFC 4342 §5.2 and RFC 4340 §11.7.2: corrupt data costs what a mark would, and no more.
func TestCorruptDataThatTheReceiverCountedIsOnlyAMark(t *testing.T) {
	rate := func(corrupt bool, intervals ...interval) ccid.Rate {
		b := newBench()
		b.burst(0)
		b.feedback(100, 100_000, noLoss, true)
		var list intervalList
		for _, v := range intervals {
			list.pushOldest(v)
		}
		for o := range list.appendOption(wire.Options{}.AddUint(optReceiveRate, 100_000, 4), 0).All() {
			_, _ = b.Option(wire.Ack, o)
		}
		b.Acked(at(200), &ccid.Ack{Seq: 20, GSS: 30, SentAt: at(100), Stamp: ccid.Stamp{Limited: true},
			Corrupt: corrupt})
		return b.Status(at(200)).Rate
	}
	counted := []interval{{lossy: 1, data: 1}, {lossless: 20, data: 100}}
	if got, want := rate(true, counted...), rate(false, counted...); got != want {
		t.Errorf("%.0f bytes/s, want a mark's %.0f", got, want)
	}
	if uncounted := (interval{lossless: 21}); rate(true, uncounted) >= rate(false, uncounted) {
		t.Error("corrupt data that the receiver did not count is free")
	}
}
