package live

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/ackvec"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

const ms = time.Millisecond

var epoch = time.Unix(1000, 0)

// The bytes are those of the example in docs/design/live-ccid.md.
func TestArrivalTimesOnTheWire(t *testing.T) {
	times := map[wire.Seq]stamp{0x1000001: 100, 0x1000000: 120, 0xfffffe: 1<<32 - 30}
	want := []byte{192, 15, 0, 0, 1, 0, 0, 0, 100, 0xff, 0xec, 0x80, 0, 0, 150}
	got := appendArrivals(nil, 0x1000001, 4, func(seq wire.Seq) (stamp, bool) {
		at, ok := times[seq]
		return at, ok
	})
	if !bytes.Equal(got, want) {
		t.Errorf("wrote % x", got)
	}
	if read := maps.Collect(readArrivals(want[2:], 0xfffff0)); !maps.Equal(read, times) {
		t.Errorf("read %v", read)
	}
}

func TestEachTimeIsReportedThreeTimes(t *testing.T) {
	r, now := &receiver{}, epoch
	reports := map[wire.Seq]int{}
	for seq := wire.Seq(1); seq <= 100; seq++ {
		r.Received(now, ccid.Arrival{Seq: seq, Type: wire.Data})
		now = now.Add(2 * ms)
		if r.FeedbackDue(now) {
			for seq := range readArrivals(r.AppendFeedback(now, nil)[2:], seq) {
				reports[seq]++
			}
		}
	}
	for seq := wire.Seq(1); seq <= 85; seq++ {
		if reports[seq] != 3 {
			t.Fatalf("packet %d was reported %d times", seq, reports[seq])
		}
	}
}

// A peer may say anything of arrivals and fates. The rate must stay a usable number.
func FuzzFeedback(f *testing.F) {
	f.Add([]byte{0, 0, 9, 0, 0, 0, 100, 0xff, 0xec, 0x80, 0, 0, 150}, uint64(0x5555))
	f.Add([]byte{0, 0, 9, 0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0}, uint64(0))
	f.Add([]byte{1}, ^uint64(0))
	f.Fuzz(func(t *testing.T, option []byte, losses uint64) {
		s := &sender{cubic: newCubic(), yielder: yielder{window: initialWindow}, adaptive: losses%2 == 0}
		now := epoch
		s.Start(now, ms)
		for seq := range wire.Seq(640) {
			s.Sent(now, seq, wire.Data, 1200)
			if seq%10 != 9 {
				continue
			}
			sentAt := now
			now = now.Add(time.Duration(losses%7) * 20 * ms)
			if len(option) > 2 {
				option[1], option[2] = byte(seq>>8), byte(seq)
			}
			_, refusal := s.Option(wire.Ack, wire.Option{Type: optArrivalTimes, Data: option})
			if (refusal == nil) != (len(option) >= 7 && len(option)%2 == 1) {
				t.Fatalf("an option of %d bytes gave %v", len(option), refusal)
			}
			for settled := seq - 9; settled <= seq; settled++ {
				s.Settled(now, settled, []ackvec.State{ackvec.Received, ackvec.Missing}[losses>>(settled%64)&1])
			}
			s.Acked(now, &ccid.Ack{SentAt: sentAt})
			if status := s.Status(now); !(status.Rate > 1e3 && status.Rate < 1e12 && status.Target >= 0) {
				t.Fatalf("after packet %d: %+v", seq, status)
			}
		}
	})
}

// overruns judges trains of four, and counts the overruns.
func overruns(packets int, isLost func(place int) bool) (n int) {
	var j judge
	for i := range packets {
		p := packet{headsTrain: i%4 == 0, state: ackvec.Received}
		if isLost(i) {
			p.state = ackvec.Missing
		}
		if j.judge(&p, false, func() float64 { return scoreLimit(1e6) }) == overrun {
			j.answered()
			n++
		}
	}
	return n
}

func TestRandomLossIsToldFromAnOverrun(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	if n := overruns(100_000, func(int) bool { return rng.Float64() < 0.1 }); n > 2 {
		t.Errorf("10%% of random loss passed for congestion %d times", n)
	}
	if n := overruns(1000, func(i int) bool { return i%40 == 3 }); n == 0 {
		t.Error("the loss of every tenth tail passed for random")
	}
	if n := overruns(1000, func(i int) bool { return i%4 == 1 }); n == 0 {
		t.Error("25% of loss passed for random")
	}
}

// standsAfter sends a packet each 10 ms over a path of 50 ms, and reports whether a queue ever stands.
func standsAfter(length time.Duration, drift float64, wait func(time.Duration) time.Duration) bool {
	var d delay
	for t := time.Duration(0); t < length; t += 10 * ms {
		arrival := time.Duration(float64(t+25*ms+wait(t)) * (1 + drift))
		p := packet{sentAt: epoch.Add(t), arrival: stamp(arrival/wire.TimeUnit) - 1000}
		now := p.sentAt.Add(50*ms + wait(t))
		d.add(now, &p)
		d.addRTT(now, p.sentAt, 50*ms+wait(t))
		if d.queueStands() {
			return true
		}
	}
	return false
}

func TestOnlyAQueueStands(t *testing.T) {
	none := func(time.Duration) time.Duration { return 0 }
	growing := func(t time.Duration) time.Duration { return min(t/50, 30*ms) }
	keyframes := func(t time.Duration) time.Duration { return max(100*ms-t%time.Second, 0) }
	for _, drift := range []float64{-2e-4, 0, 2e-4} {
		if standsAfter(13*time.Hour, drift, none) { // the receiver's clock wraps after 12
			t.Errorf("a drift of %v passed for a queue", drift)
		}
		if standsAfter(time.Minute, drift, keyframes) || !standsAfter(3*time.Second, drift, growing) {
			t.Errorf("with a drift of %v, want a queue of 30 ms to stand, and bursts not to", drift)
		}
	}
}

// RFC 9438 §4.2: the window is back at W_max after K = cbrt(W_max × 0.3 / 0.4) seconds, here 9.09.
func TestCubicReturnsToItsMaximumAfterK(t *testing.T) {
	const rtt = 200 * ms
	c, now := newCubic(), epoch
	c.reduce(now, 1000*segment, cubicBeta)
	if c.cwnd != 700*segment {
		t.Fatalf("reduced to %v segments", c.cwnd/segment)
	}
	for c.cwnd < 1000*segment {
		now = now.Add(time.Duration(float64(rtt) * float64(segment/c.cwnd)))
		c.grow(now, segment, rtt, maxWindow, 0)
	}
	if took := now.Sub(epoch); took < 8500*ms || took > 9700*ms {
		t.Errorf("it took %v", took)
	}
}

// After RFC 8511, a mark multiplies the window by 0.85, where a loss would by 0.7.
func TestMarksTake15PercentOncePerWindow(t *testing.T) {
	s := &sender{cubic: cubic{cwnd: 100 * segment}}
	s.Start(epoch, 50*ms)
	for seq := range wire.Seq(100) {
		s.Sent(epoch.Add(ms), seq, wire.Data, int(segment))
	}
	for seq := range wire.Seq(3) {
		s.Settled(epoch.Add(51*ms), seq, ackvec.Marked)
		if s.cubic.cwnd != 85*segment {
			t.Fatalf("mark %d leaves %v segments", seq+1, s.cubic.cwnd/segment)
		}
	}
}

func TestAnOutageStartsTheFlowAfresh(t *testing.T) {
	s := &sender{cubic: cubic{cwnd: 500 * segment}}
	s.Start(epoch, 50*ms)
	for seq := range wire.Seq(5) { // the first, and four probes
		s.Sent(epoch.Add(time.Duration(seq)*2*time.Second), seq, wire.Data, 1200)
	}
	s.Settled(epoch.Add(8*time.Second+50*ms), 4, ackvec.Received)
	if s.window() != initialWindow {
		t.Errorf("the window is %v segments", s.window()/segment)
	}
}

func TestABusyHostDoesNotLowerTheRate(t *testing.T) {
	const rate ccid.Rate = 20e6 / 8
	var p pacer
	var sent size
	for now := epoch; now.Sub(epoch) < time.Second; now = now.Add(20 * ms) { // it is woken no more often
		for p.isBoarding(now) || p.allows(now) {
			p.sent(now, segment, rate, maxTrain)
			sent += segment
		}
	}
	if got := sent.per(time.Second); got < 0.95*rate || got > 1.05*rate {
		t.Errorf("it sent %.0f%% of its rate", 100*got/rate)
	}
}
