package transfer

import (
	"slices"
	"time"
)

// A ladder picks among renditions by the target bitrate. It goes down at once, and up a step at a time.
//
// TFRC allows only twice what is being sent, so the target may never show that a large step up would fit. The
// ladder then tries the step after a wait, and doubles the wait each time that a try fails.
type ladder struct {
	target  func() float64 // nil until the call starts
	current int

	changedAt time.Time
	triedAt   time.Time     // when a step was last taken that the target did not cover
	patience  time.Duration // the wait before the next try
}

const leastPatience, mostPatience = 3 * time.Second, time.Minute

// choose returns the index of the rendition to send, given the bitrate of each.
func (l *ladder) choose(bitrates []float64) int {
	if l.target == nil {
		return l.current
	}
	now := time.Now()
	if l.changedAt.IsZero() {
		l.changedAt = now
		l.patience = leastPatience
	}
	target, rate := l.target(), bitrates[l.current]
	lowest, fitting, above := steps(bitrates, target, rate)
	switch {
	case target < 0.9*rate && l.current != lowest:
		l.current = fitting
		if tryFailed := now.Sub(l.triedAt) <= 2*leastPatience; tryFailed {
			l.patience = min(2*l.patience, mostPatience)
		} else {
			l.patience = leastPatience
		}
	case above >= 0 && target > 1.1*bitrates[above]:
		l.current = above
	case above >= 0 && target > 1.7*rate && now.Sub(l.changedAt) > l.patience:
		l.current = above
		l.triedAt = now
	default:
		return l.current
	}
	l.changedAt = now
	return l.current
}

// steps returns three indexes into bitrates: that of the lowest, that of the highest within target or else the
// lowest again, and that of the next above rate or else -1.
func steps(bitrates []float64, target, rate float64) (lowest, fitting, above int) {
	lowest = slices.Index(bitrates, slices.Min(bitrates))
	fitting, above = lowest, -1
	for i, r := range bitrates {
		if r <= target && r > bitrates[fitting] {
			fitting = i
		}
		if r > rate && (above < 0 || r < bitrates[above]) {
			above = i
		}
	}
	return lowest, fitting, above
}
