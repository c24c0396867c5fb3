package ccid3

import (
	"bytes"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/feature"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

var t0 = time.Unix(1e9, 0)

func at(ms int) time.Time { return t0.Add(time.Duration(ms) * time.Millisecond) }

func near[T ~float64](got, want T, tolerance float64) bool {
	return math.Abs(float64(got-want)) <= tolerance*float64(want)
}

// rfcIntervals is the option of RFC 4342 §8.6.2.
var rfcIntervals = wire.Options{
	193, 39, 2, 0, 0, 10, 128, 0, 1, 0, 0, 10, 0, 0, 8, 0, 0, 5, 0, 0, 10,
	0, 0, 8, 0, 0, 1, 0, 0, 8, 0, 0, 10, 128, 0, 0, 0, 0, 15,
}

func TestLossIntervalsOfTheRFC(t *testing.T) {
	// * is lost, n carries no data, and 1 has an ECN nonce. The example does not
	// say where the last two kinds are, only how many each interval has.
	const packets = "---1------*---n----***-*-n-n-n--*-1---n----*-"
	for _, first := range []wire.Seq{0, wire.MaxSeq - 20} {
		var h lossHistory
		for i, kind := range packets {
			a := ccid.Arrival{Seq: first.Add(int64(i)), Type: wire.Data, CCVal: uint8(i * 3 / 4 % 16)}
			switch kind {
			case '*':
				continue
			case 'n':
				a.Type, a.CCVal = wire.Ack, 0
			case '1':
				a.ECN = netio.ECT1
			}
			h.add(a)
		}
		h.items[h.n-1].data = 15 // the synthetic length
		if got := h.appendOption(nil, h.skip()); !bytes.Equal(got, rfcIntervals) {
			t.Errorf("from %d:\n got %v\nwant %v", first, got, rfcIntervals)
		}
	}
}

func TestReadingLossIntervals(t *testing.T) {
	var report, known intervalList
	skip, ok := report.readOption(rfcIntervals[2:])
	if !ok || !known.merge(report, wire.Seq(44).Add(1-skip)) {
		t.Fatal("the example is refused, or holds no loss")
	}
	want := []interval{
		{32, 1, 10, 10, true, 0}, {19, 5, 8, 10, false, 0}, {10, 1, 8, 8, false, 0}, {0, 0, 10, 15, true, 0},
	}
	if !slices.Equal(known.all(), want) {
		t.Errorf("read %v, want %v", known.all(), want)
	}
	if got := lossEventRate(known.all()); got != 3.0/33 {
		t.Errorf("p = %v, want 3/(10+8+15)", got)
	}

	// A later report leaves out what has been acknowledged.
	report = intervalList{}
	report.readOption([]byte{0, 0, 0, 30, 0, 0, 1, 0, 0, 31})
	want[0] = interval{32, 1, 30, 31, false, 0}
	if known.merge(report, 63) || !slices.Equal(known.all(), want) {
		t.Errorf("merged into %v, want %v and no new loss", known.all(), want)
	}
}

func TestWhatCountsAsLoss(t *testing.T) {
	for _, c := range []struct {
		name     string
		arrivals []ccid.Arrival
		events   int
	}{
		{"two places late", []ccid.Arrival{{Seq: 2}, {Seq: 3}, {Seq: 1}, {Seq: 4}, {Seq: 5}}, 0},
		{"three places late", []ccid.Arrival{{Seq: 2}, {Seq: 3}, {Seq: 4}, {Seq: 1}}, 1},
		{"repeats", []ccid.Arrival{{Seq: 2}, {Seq: 2}, {Seq: 2}, {Seq: 2}, {Seq: 1}}, 0},
		{"lost acks", []ccid.Arrival{{Seq: 6, NDP: 5}, {Seq: 7}, {Seq: 8}, {Seq: 9}}, 0},
		{"lost acks and data", []ccid.Arrival{{Seq: 6, NDP: 4}}, 1},
		{"a mark", []ccid.Arrival{{Seq: 1, ECN: netio.CE}}, 1},
		{"marks in one round trip", []ccid.Arrival{{Seq: 1, ECN: netio.CE}, {Seq: 2, CCVal: 4, ECN: netio.CE}}, 1},
		{"marks in two", []ccid.Arrival{{Seq: 1, ECN: netio.CE}, {Seq: 2, CCVal: 5, ECN: netio.CE}}, 2},
		{"a vast gap", []ccid.Arrival{{Seq: 1 << 45}}, 1},
	} {
		var h lossHistory
		for _, a := range append([]ccid.Arrival{{}}, c.arrivals...) {
			a.Type = wire.Data
			if h.add(a); h.skip() > nDupAck {
				t.Errorf("%s: Skip Length %d", c.name, h.skip())
			}
		}
		if h.events != c.events {
			t.Errorf("%s: %d loss events, want %d", c.name, h.events, c.events)
		}
	}
}

func TestFeedback(t *testing.T) {
	table := feature.NewTable(true)
	r := newReceiver(&table)
	r.Start(t0, 100*time.Millisecond)

	// 1,000 bytes each millisecond: 100 packets a round trip. One is lost.
	var times []int
	var rates, inverses []uint64
	for ms := range 400 {
		if ms != 250 {
			r.Received(at(ms), ccid.Arrival{Seq: wire.Seq(ms), Type: wire.Data, CCVal: uint8(ms / 25 % 16), Size: 1000})
		}
		if r.FeedbackDue(at(ms)) {
			b := r.AppendFeedback(at(ms), nil)
			rate, _ := b.Find(optReceiveRate)
			inverse, _ := b.Find(optLossEventRate)
			times = append(times, ms)
			rates = append(rates, wire.Uint(rate.Data))
			inverses = append(inverses, wire.Uint(inverse.Data))
		}
	}
	if want := []int{0, 100, 200, 253, 350}; !slices.Equal(times, want) {
		t.Fatalf("feedback at %v ms, want %v", times, want)
	}
	if rates[0] != 0 || !near(float64(rates[2]), 1e6, 0.02) || !near(float64(rates[3]), 0.99e6, 0.02) {
		t.Errorf("receive rates %v, want 0 and then 1,000,000", rates)
	}
	// sqrt(3/2p) = 100 packets at p = 1/6667 (RFC 5348 §6.3.1).
	if inverses[2] != noLoss || !near(float64(inverses[3]), 6667, 0.05) {
		t.Errorf("inverse loss event rates %v, want none and then about 6667", inverses)
	}

	if !r.FeedbackDue(at(450)) || r.Deadline() != at(450) {
		t.Errorf("the tail is reported at %v, want 450 ms", r.Deadline().Sub(t0))
	}
	if r.AppendFeedback(at(450), nil); r.FeedbackDue(at(5000)) || !r.Deadline().IsZero() {
		t.Error("feedback goes on without data")
	}
}

func FuzzLossIntervals(f *testing.F) {
	f.Add([]byte(rfcIntervals[2:]), []byte{0, 0, 0, 30, 0, 0, 1, 0, 0, 0})
	f.Fuzz(func(t *testing.T, first, second []byte) {
		var known intervalList
		for _, data := range [][]byte{first, second} {
			var report intervalList
			if _, ok := report.readOption(data); ok {
				known.merge(report, 1000)
			}
			if p := lossEventRate(known.all()); p < 0 || p > 1 || math.IsNaN(p) {
				t.Errorf("p = %v from %v", p, known.all())
			}
		}
	})
}
