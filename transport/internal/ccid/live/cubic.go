package live

import (
	"math"
	"time"
)

// The constants of RFC 9438 §4.1.1.
const (
	cubicBeta = 0.7
	cubicC    = 0.4
	// markBeta is gentler, since a mark comes while the queue is still short (RFC 8511 §4).
	markBeta = 0.85
)

// cubic is the congestion window of RFC 9438, whose names it uses.
type cubic struct {
	cwnd, ssthresh size
	wMax           size    // the window at which the path was last full
	prior          size    // the window before the last reduction
	wEst           size    // what Reno would have by now (§4.3)
	k              float64 // the seconds that the window takes to come back to wMax
	// t is the time since the last reduction, less any in which the window was not in use (§5.8).
	t       time.Duration
	grownAt time.Time
}

func newCubic() cubic { return cubic{cwnd: initialWindow, ssthresh: maxWindow} }

func (c *cubic) inSlowStart() bool { return c.cwnd < c.ssthresh }

// reduce answers congestion (§4.6, §4.7). The window falls to a share of from.
func (c *cubic) reduce(now time.Time, from size, share float64) {
	if from < c.wMax {
		c.wMax = from * size(1+share) / 2 // the path has less room than before, so leave some to others
	} else {
		c.wMax = from
	}
	c.prior = from
	c.cwnd = max(from*size(share), minWindow)
	c.ssthresh = c.cwnd
	c.wEst = c.cwnd
	c.k = math.Cbrt(float64((c.wMax-c.cwnd)/segment) / cubicC)
	c.t = 0
	c.grownAt = now
}

// lowerTo leaves the threshold alone, so that the window can come back by slow start.
func (c *cubic) lowerTo(window size) {
	c.cwnd = max(min(c.cwnd, window), minWindow)
	c.wEst = c.cwnd
}

// grow takes an acknowledged packet. The window grows no further than limit. The part ceded of the time does not
// count.
func (c *cubic) grow(now time.Time, acked size, rtt time.Duration, limit size, ceded float64) {
	// The window grows by time and not by packets. A feed that is being shed pauses before each keyframe, and
	// would otherwise lose its share to flows that never pause. The limit stops it once it is really unused.
	elapsed := min(now.Sub(c.grownAt), max(rtt, usedSpan))
	c.grownAt = now
	if c.cwnd >= min(limit, maxWindow) {
		return
	}
	if c.inSlowStart() {
		c.cwnd += acked
		return
	}
	elapsed -= time.Duration(ceded * float64(elapsed))
	c.t += elapsed
	x := (c.t + rtt).Seconds() - c.k
	target := min(c.wMax+size(cubicC*x*x*x)*segment, 1.5*c.cwnd) // §4.2

	alpha := size(3 * (1 - cubicBeta) / (1 + cubicBeta))
	if c.wEst >= c.prior {
		alpha = 1
	}
	c.wEst += alpha * segment * size(elapsed.Seconds()/rtt.Seconds())
	c.cwnd = max(c.wEst, c.cwnd+max(target-c.cwnd, 0)*acked/c.cwnd) // §4.3 to §4.5
}
