package live

import (
	"math"
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
)

// The constants of RFC 9438 §4.1.1.
const (
	cubicBeta = 0.7
	cubicC    = 0.4
)

// cubic is the congestion window of RFC 9438, whose names it uses.
type cubic struct {
	cwnd, ssthresh size
	wMax           size // the window at which the path was last full
	wEst           size // what Reno would have by now (§4.3)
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
	c.cwnd = max(from*size(share), minWindow)
	c.ssthresh = c.cwnd
	c.wEst = c.cwnd
	c.t = 0
	c.grownAt = now
}

// grow takes an acknowledged packet. The window grows no further than limit.
func (c *cubic) grow(now time.Time, acked size, rtt time.Duration, limit size) {
	elapsed := min(now.Sub(c.grownAt), rtt)
	c.grownAt = now
	if c.cwnd >= min(limit, maxWindow) {
		return
	}
	if c.inSlowStart() {
		c.cwnd += acked
		return
	}
	c.t += elapsed
	k := math.Cbrt(float64((c.wMax-c.ssthresh)/segment) / cubicC)
	x := (c.t + rtt).Seconds() - k
	target := min(c.wMax+size(cubicC*x*x*x)*segment, 1.5*c.cwnd) // §4.2

	alpha := size(3 * (1 - cubicBeta) / (1 + cubicBeta))
	if c.wEst >= c.wMax {
		alpha = 1
	}
	c.wEst += alpha * segment * acked / c.cwnd
	c.cwnd = max(c.wEst, c.cwnd+max(target-c.cwnd, 0)*acked/c.cwnd) // §4.3 to §4.5
}

const (
	// A ceiling is set at ceilingShare of the rate that overran the path, and doubles in ceilingSpan.
	ceilingShare = 0.85
	ceilingSpan  = 20 * time.Second
)

// ceiling holds the rate down after an overrun. It takes many losses to prove one, and Cubic alone
// would be back at the same rate within a second or two.
type ceiling struct {
	rate  ccid.Rate // zero if there is none
	setAt time.Time
}

func (c *ceiling) set(now time.Time, overran ccid.Rate) {
	*c = ceiling{rate: ceilingShare * overran, setAt: now}
}

// limit returns rate, or less if the ceiling is lower. It rises slowly at first, and then ever faster.
func (c *ceiling) limit(now time.Time, rate ccid.Rate) ccid.Rate {
	if c.rate == 0 {
		return rate
	}
	age := now.Sub(c.setAt).Seconds() / ceilingSpan.Seconds()
	return min(rate, c.rate*ccid.Rate(1+age*age))
}
