package live

import (
	"math"
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
)

const (
	// The path's rate is measured on a burst of at least this much.
	minBurst = 4 * segment
	// A queue that is too short for one drops the rest. After this many losses, there are no more bursts.
	maxBurstLoss = 5
	// The window then jumps to jumpShare of that rate, up to maxJump. A policer lets a burst through
	// at any speed, so the measurement is only an upper bound.
	jumpShare           = 0.6
	maxJump   ccid.Rate = 10e6 / 8
	// From there it takes at least doublingTime to double, however short the round trip. That limits what a
	// policer drops before the sender can know of it.
	doublingTime = 200 * time.Millisecond

	// The jump is on trial for this long after it, and for at least trialRoundTrips.
	trialTime       = 2 * time.Second
	trialRoundTrips = 8
	// The trial fails when more than trialLoss is lost, averaged over about trialWindow packets.
	trialLoss   = 0.4
	trialWindow = 24
	// A radio may lose dozens in a row, whereas a full path lets some through. So a run counts for at most this.
	longestRun = 3
)

// fastStart opens the window for an HD feed in one round trip, where slow start would take five or more.
//
// The initial window leaves unpaced. The bottleneck spreads it out, so its times of arrival show the
// path's rate.
type fastStart struct {
	// The burst being measured: packets that left together.
	burstSentAt           time.Time
	burstBegan, burstEnds stamp
	burst                 size // all but the first
	widest                size // the largest burst so far
	rate                  ccid.Rate

	jumped    bool
	jumpedAt  time.Time
	jumpedTo  size
	trialEnds time.Time
	loss      float64
	lost      int
	run       int // of losses, so far
}

// measure takes each packet with a time of arrival, until the jump.
func (f *fastStart) measure(p *packet) {
	if p.sentAt.Sub(f.burstSentAt) >= trainSpan {
		f.burstSentAt = p.sentAt
		f.burstBegan = p.arrival
		f.burst = 0
		return
	}
	f.burst += p.size
	f.burstEnds = p.arrival
	if f.burst >= max(minBurst, f.widest) {
		f.widest = f.burst
		f.rate = f.burst.per(max(f.burstEnds.since(f.burstBegan), time.Microsecond))
	}
}

// jump returns the window to jump to, once, when a burst has been measured. Otherwise it returns zero.
func (f *fastStart) jump(now time.Time, rtt time.Duration) size {
	if f.jumped || f.rate == 0 && f.lost < maxBurstLoss {
		return 0
	}
	f.jumped = true
	f.trialEnds = now.Add(max(trialTime, trialRoundTrips*rtt))
	f.jumpedAt = now
	f.jumpedTo = max(sentIn(rtt, min(jumpShare*f.rate, maxJump)), initialWindow)
	return f.jumpedTo
}

// limit returns how far slow start may have opened the window by now.
func (f *fastStart) limit(now time.Time) size {
	if f.jumpedAt.IsZero() {
		return maxWindow
	}
	return f.jumpedTo * size(math.Exp2(now.Sub(f.jumpedAt).Seconds()/doublingTime.Seconds()))
}

func (f *fastStart) isOnTrial(now time.Time) bool { return now.Before(f.trialEnds) }

// fails takes each packet's fate, and reports whether the loss shows that the jump was too far.
func (f *fastStart) fails(now time.Time, p *packet) bool {
	f.run++
	if !p.lost() {
		f.run = 0
	} else if f.run > longestRun {
		return false
	}
	f.loss -= f.loss / trialWindow
	if p.lost() {
		f.loss += 1.0 / trialWindow
		f.lost++
	}
	return f.isOnTrial(now) && f.loss > trialLoss
}

// end is called at the first sign of congestion.
func (f *fastStart) end() { *f = fastStart{jumped: true, trialEnds: f.trialEnds} }
