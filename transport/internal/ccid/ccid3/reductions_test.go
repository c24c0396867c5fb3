package ccid3

import (
	"math"
	"testing"

	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// RFC 5348 §4.3, step 4: the limit is the greater of half the remembered receive rate and
// 0.85 of the new one.
func TestLossWhileDataLimitedLeaves85PercentOfTheReceiveRate(t *testing.T) {
	b := newBench()
	b.burst(0)
	b.feedback(100, 100_000, noLoss, true)
	b.feedback(200, 100_000, noLoss, true)
	// At p = 1% the equation would allow 112,332 bytes a second.
	if got := b.feedback(300, 90_000, 100, false); !near(got, 0.85*90_000, 0.001) {
		t.Errorf("%.0f bytes/s, want 76,500", got)
	}
}

// RFC 5348 §4.5: X_inst = X * R_sqmean / sqrt(R_sample).
func TestARisingDelaySlowsTheSenderAtOnce(t *testing.T) {
	b := newBench()
	b.burst(0)
	for ms := 100; ms <= 500; ms += 100 {
		b.feedback(ms, 1e6, 100, true)
	}
	for o := range (wire.Options{}).AddUint(optReceiveRate, 1e6, 4).AddUint(optLossEventRate, 100, 4).All() {
		_, _ = b.Option(wire.Ack, o)
	}
	b.Acked(at(800), &ccid.Ack{Seq: b.seq + 1, SentAt: at(401), Stamp: ccid.Stamp{Limited: true}})

	const before, sample = 0.1, 0.399 // seconds
	r := 0.9*before + 0.1*sample
	sqMean := 0.9*math.Sqrt(before) + 0.1*math.Sqrt(sample)
	x := 112_332 * before / r // the equation's rate at 1% and 100 ms, for the new R
	want := 0.4 * x * sqMean / math.Sqrt(sample) / 1000

	// Count the packets of 400 ms, after those that were saved up have left.
	b.burst(800)
	var sent float64
	for ms := 801; ms <= 1200; ms++ {
		sent += float64(b.burst(ms))
	}
	if math.Abs(sent-want) > 1 {
		t.Errorf("%v packets in 400 ms, want %.1f", sent, want)
	}
}
