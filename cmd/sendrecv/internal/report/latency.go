package report

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
)

// A LatencyWatch finds out whether the latency is too short for a path to repair anything. It goes by the least round
// trip, since a queue is no property of the path.
type LatencyWatch struct {
	least   leastRTT
	samples int
	told    bool
}

// Observe takes the round-trip time a few times a second. Once at most, it returns a latency that would leave
// time for two repairs, and otherwise zero.
func (w *LatencyWatch) Observe(rtt, latency time.Duration) (enough time.Duration) {
	const enoughSamples, roundTo = 4, 50 * time.Millisecond
	if rtt <= 0 {
		return 0
	}
	w.least.observe(rtt)
	w.samples++
	// A loss shows a little after a round trip, and a repair that leaves after the deadline is late.
	if w.told || w.samples < enoughSamples || latency > w.least.rtt*5/4 {
		return 0
	}
	w.told = true
	return (rtpwire.RepairRound(w.least.rtt) + w.least.rtt + roundTo - 1).Truncate(roundTo)
}

// LeastRTT returns the shortest round trip so far.
func (w *LatencyWatch) LeastRTT() time.Duration { return w.least.rtt }

// HeldFor returns a receiver's sample with the delay of an output that holds each frame until its deadline.
func (s Sample) HeldFor(latency, leastRTT time.Duration) Sample {
	if s.Delay > 0 {
		s.Delay = max(s.Delay, milliseconds(latency+leastRTT/2))
	}
	return s
}
