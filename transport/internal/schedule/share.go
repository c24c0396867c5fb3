package schedule

import (
	"cmp"
	"time"
)

// Paths that go through the same queue wait there alike, moment by moment. That is the idea of RFC 8382, which has to
// compare statistics because its flows are at different hosts. Here the changes in the round trips can be
// compared directly.

const (
	// The round trips are sampled every sampleInterval, and averaged over about sampleWindow samples.
	sampleInterval = 50 * time.Millisecond
	sampleWindow   = 40
	// A swing is how far a round trip is from its path's average. Two paths share a queue if their swings average over
	// minSwing, and differ by less than alikeShare of that. Unrelated swings differ by about 1.4 times.
	minSwing   = time.Millisecond
	alikeShare = 0.8
)

// sharing compares one path's swings with those of each other path.
type sharing struct {
	meanRTT, swing time.Duration
	with           map[*Path]comparison
}

// A comparison has two averages of a pair of swings.
type comparison struct{ mean, difference time.Duration }

func (c comparison) isAlike() bool {
	return c.mean > minSwing && float64(c.difference) < alikeShare*float64(c.mean)
}

// Sample compares the working paths, and reports whether it was time to. Their shares may then have changed.
func (s *Scheduler) Sample(now time.Time, paths []*Path) bool {
	if now.Sub(s.sampledAt) < sampleInterval {
		return false
	}
	s.sampledAt = now
	for _, p := range paths {
		own := &p.sharing
		own.swing = p.rtt() - cmp.Or(own.meanRTT, p.rtt())
		own.meanRTT = p.rtt() - own.swing + own.swing/sampleWindow
	}
	for _, p := range paths {
		if len(p.sharing.with) != len(paths)-1 {
			p.sharing.with = map[*Path]comparison{}
		}
		for _, other := range paths {
			if other == p {
				continue
			}
			c := p.sharing.with[other]
			ours, theirs := p.sharing.swing, other.sharing.swing
			c.mean += ((ours.Abs()+theirs.Abs())/2 - c.mean) / sampleWindow
			c.difference += ((ours - theirs).Abs() - c.difference) / sampleWindow
			p.sharing.with[other] = c
		}
	}
	return true
}

// Share returns the part of one flow's rate that the path may claim at its bottleneck.
func (p *Path) Share() float64 {
	together := 1
	for _, c := range p.sharing.with {
		if c.isAlike() {
			together++
		}
	}
	return 1 / float64(together)
}
