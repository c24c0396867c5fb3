package send_test

import (
	"slices"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/rtp/send"
)

// repairTimes loses one packet in every, and returns when the repairs of the last leave, counted from its original.
func repairTimes(t *testing.T, rtt time.Duration, every int, confirmAfter time.Duration) (times []time.Duration) {
	s := newScript(t, send.Live(latency))
	path := fast
	path.RTT, path.LatestRTT = rtt, rtt
	s.SetPath(path)
	var last send.Tag
	for n := 1; n <= 2000; n++ {
		s.write(n, idr)
		last = s.take()[0].Tag
		if n%every == 0 && n < 2000 {
			s.HandleFate(last, send.Lost)
		}
		if n < 2000 {
			s.HandleFate(last, send.Received)
		}
	}
	s.wait(rtt)
	s.HandleFate(last, send.Lost)
	for elapsed := rtt; elapsed < 2*latency; elapsed += ms {
		if elapsed == confirmAfter {
			s.HandleFate(last, send.Received)
		}
		for range s.take() {
			times = append(times, elapsed)
		}
		s.wait(ms)
	}
	return times
}

func TestOnlyTheLastRepairIsRepeated(t *testing.T) {
	for name, c := range map[string]struct {
		rtt, confirmAfter time.Duration
		every             int
		want              []time.Duration
	}{
		"time for another round": {50 * ms, 0, 20, []time.Duration{50 * ms}},
		// 0.05 to the fifth power is the first below one in a million, and 0.005 to the third.
		"5% loss":        {300 * ms, 0, 20, []time.Duration{300 * ms, 310 * ms, 320 * ms, 330 * ms}},
		"0.5% loss":      {300 * ms, 0, 200, []time.Duration{300 * ms, 310 * ms}},
		"it came anyway": {300 * ms, 315 * ms, 20, []time.Duration{300 * ms, 310 * ms}},
	} {
		if got := repairTimes(t, c.rtt, c.every, c.confirmAfter); !slices.Equal(got, c.want) {
			t.Errorf("%s: repairs at %v", name, got)
		}
	}
}

func TestWaitingAndRepairSpendOneLatency(t *testing.T) {
	for _, c := range []struct{ waited, repairedUntil time.Duration }{
		{0, 500 * ms},
		{200 * ms, 500 * ms},
		{450 * ms, 610 * ms}, // it gets one round all the same
	} {
		s := newScript(t, send.Live(latency))
		s.write(0, idr)
		s.wait(c.waited)
		s.take()
		if got := s.Poll(s.now).PollAt.Sub(start); got != c.repairedUntil {
			t.Errorf("after waiting for %v, it is repaired until %v", c.waited, got)
		}
	}
}

func TestCopiesAreLeftOutWhenTheRateIsShort(t *testing.T) {
	s := newScript(t, send.Live(latency))
	s.SetPath(send.Path{AllowedRate: 1, RTT: 300 * ms, LatestRTT: 300 * ms, Congested: true, AckVectors: true})
	s.write(0, idr)
	tag := s.take()[0].Tag
	s.wait(300 * ms)
	s.HandleFate(tag, send.Lost)
	s.expect(0)
	s.write(1, idr)
	s.wait(10 * ms)
	s.expect(1)
}

func TestCopiesAreLeftOutWhileLossHasFramesShed(t *testing.T) {
	s := newScript(t, send.Live(latency))
	path := fast
	path.RTT, path.LatestRTT, path.LossLowersRate = 300*ms, 300*ms, true
	s.SetPath(path)
	s.write(0, idr)
	s.HandleFate(s.take()[0].Tag, send.Received)
	s.write(1, reference)
	s.wait(2 * latency)
	s.write(2, idr)
	tag := s.expect(2)[0].Tag
	s.wait(300 * ms)
	s.HandleFate(tag, send.Lost)
	s.expect(2)
	s.wait(10 * ms)
	s.expect()
}
