package live

import (
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
)

const (
	// A ceiling is set at ceilingShare of the rate that overran the path, and doubles in ceilingSpan.
	ceilingShare = 0.87
	ceilingSpan  = 12 * time.Second
	// minCeiling lets audio and reports through.
	minCeiling ccid.Rate = 100e3 / 8
)

// ceiling holds the rate down after an overrun. It takes many losses to prove one, and Cubic alone
// would be back at the same rate within a second or two.
type ceiling struct {
	rate  ccid.Rate // zero if there is none
	setAt time.Time

	// A start can overrun the path several times over. The packets that were in flight then show by how much.
	startRate     ccid.Rate // at which they left; zero after any other overrun
	sent, arrived int
	highest       ccid.Rate
}

func (c *ceiling) set(now time.Time, overran ccid.Rate, share float64) {
	// A subflow that shares its bottleneck sees only its own losses, and so answers for the others' too.
	cut := min((1-ceilingShare)/share, 0.5)
	rate := max(ccid.Rate(1-cut)*overran, minCeiling)
	*c = ceiling{rate: rate, highest: rate, setAt: now}
}

// refine takes each packet that was in flight at the overrun.
func (c *ceiling) refine(p *packet) {
	const minPackets, minShare = 8, 0.1
	c.sent++
	if !p.lost() {
		c.arrived++
	}
	if c.startRate > 0 && c.sent >= minPackets {
		share := max(ccid.Rate(c.arrived)/ccid.Rate(c.sent), minShare)
		c.rate = min(max(share*c.startRate, minCeiling), c.highest)
	}
}

// limit returns rate, or less if the ceiling is lower. It hardly rises at first, and then ever faster.
func (c *ceiling) limit(now time.Time, rate ccid.Rate) ccid.Rate {
	if c.rate == 0 {
		return rate
	}
	age := float64(now.Sub(c.setAt)) / float64(ceilingSpan)
	return min(rate, c.rate*ccid.Rate(1+age*age*age*age))
}
