package ccid3

import (
	"math"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/feature"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// bench drives a sender on a path of 100 ms.
type bench struct {
	ccid.Sender
	seq wire.Seq
}

func newBench() *bench {
	table := feature.NewTable(false)
	s := newSender(&table)
	s.(*sender).control.peak = unlimited // the scripts report more than they send
	b := &bench{Sender: s}
	b.Start(t0, 100*time.Millisecond)
	return b
}

// burst sends all that is allowed at one instant.
func (b *bench) burst(ms int) (n int) {
	for ; b.Allow(at(ms), 1000); n++ {
		b.Sent(at(ms), 0, wire.Data, 1000)
	}
	return n
}

// feedback delivers a report in Linux's form, and returns the allowed rate.
func (b *bench) feedback(ms int, rate, inverse uint64, limited bool) ccid.Rate {
	for o := range (wire.Options{}).AddUint(optReceiveRate, rate, 4).AddUint(optLossEventRate, inverse, 4).All() {
		_, _ = b.Option(wire.Ack, o)
	}
	b.seq++
	b.Acked(at(ms), &ccid.Ack{Seq: b.seq, SentAt: at(ms - 100), Stamp: ccid.Stamp{Limited: limited}})
	return b.Status(at(ms)).Rate
}

func TestRateFollowsFeedback(t *testing.T) {
	b := newBench()
	if n := b.burst(0); n != 4 {
		t.Errorf("the initial window is %d packets, want 4", n)
	}
	for i, step := range []struct {
		why           string
		rate, inverse uint64
		limited       bool
		want          ccid.Rate
	}{
		{"the first report's zero does not count", 0, noLoss, true, 80_000},
		{"slow start doubles", 80_000, noLoss, true, 160_000},
		{"up to twice the receive rate", 100_000, noLoss, true, 200_000},
		{"a data-limited report is no reason to slow down", 10_000, noLoss, false, 200_000},
		{"however long that lasts", 10_000, noLoss, false, 200_000},
		{"however long that lasts", 10_000, noLoss, false, 200_000},
		{"loss while data-limited halves the remembered rate", 10_000, 100, false, 50_000},
		// 1000 / (0.1 * (sqrt(0.02/3) + 12*sqrt(0.03/8)*0.01*1.0032))
		{"the equation holds at 1%", 100_000, 100, true, 112_332},
		// 1000 / (0.1 * (sqrt(0.2/3) + 12*sqrt(0.3/8)*0.1*1.32))
		{"and at 10%", 100_000, 10, true, 17_701},
	} {
		if got := b.feedback(100*(i+1), step.rate, step.inverse, step.limited); !near(got, step.want, 0.001) {
			t.Errorf("%s: %.0f bytes/s, want %.0f", step.why, got, step.want)
		}
	}
}

func TestNoFeedbackTimer(t *testing.T) {
	fast := func() *bench {
		b := newBench()
		b.burst(0)
		for i := 1; i <= 5; i++ {
			b.feedback(100*i, 1e6, noLoss, true)
		}
		return b
	}
	const full, initial = 1_280_000, 40_000

	b := fast()
	for ms := 500; ms < 1700; ms++ {
		b.burst(ms)
		if got, want := b.Status(at(ms)).Rate, ccid.Rate(int(full)>>((ms-500)/400)); got != want {
			t.Fatalf("%.0f bytes/s after %d ms without feedback, want %.0f", got, ms-500, want)
		}
	}
	for ms := 1700; ms < 1e6; ms += 100 {
		b.burst(ms)
	}
	if got := b.Status(at(1e6)).Rate; !near(got, 1000.0/64, 0.001) {
		t.Errorf("%v bytes/s in the end, want a packet in 64 s", got)
	}

	if got := fast().Status(at(1e9)).Rate; got != initial {
		t.Errorf("%.0f bytes/s after a long idle time, want the initial %d", got, initial)
	}
}

func TestBurstIsOneRoundTrip(t *testing.T) {
	for _, pause := range []int{100, 1000, 10_000} {
		b := newBench()
		b.burst(0)
		for i := 1; i <= 5; i++ {
			b.feedback(100*i, 1e6, noLoss, true)
		}
		want := int(b.Status(at(500+pause)).Rate / 10 / 1000)
		if got := b.burst(500 + pause); got > want || got < want-1 {
			t.Errorf("%d packets at once after %d ms, want %d", got, pause, want)
		}
	}
}

func TestWindowCounter(t *testing.T) {
	b := newBench()
	for _, step := range []struct{ ms, want int }{
		{0, 0}, {24, 0}, {25, 1}, {80, 3}, {10_000, 8}, {10_100, 12}, {10_225, 1},
	} {
		b.Allow(at(step.ms), 1)
		if got := b.Sent(at(step.ms), 0, wire.Data, 1).Counter & 0xf; int(got) != step.want {
			t.Errorf("CCVal %d at %d ms, want %d", got, step.ms, step.want)
		}
	}
}

// Worked by hand from RFC 5348 §5.5.
func TestHistoryDiscounting(t *testing.T) {
	for open, want := range map[int64]float64{
		50:   100,                     // the open interval does not count
		200:  (200 + 100 + 100) / 3.0, // twice the mean: no discount yet
		400:  (400 + 50 + 50) / 2.0,   // DF = 0.5
		1600: (1600 + 25 + 25) / 1.5,  // DF stops at the threshold
	} {
		got := 1 / discountedRate([]interval{{data: open}, {data: 100}, {data: 100}, {data: 100}})
		if math.Abs(got-want) > 1e-9 {
			t.Errorf("with an open interval of %d the mean is %v, want %v", open, got, want)
		}
	}
}
