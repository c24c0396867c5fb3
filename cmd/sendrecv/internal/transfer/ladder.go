package transfer

import "time"

// ladder picks among renditions by the target bitrate: down at once, and up a step at a time.
type ladder struct {
	target  func() float64 // nil until the call starts
	current int

	// TFRC allows only twice what is being sent, so a step that is larger must be tried
	// on trust. The wait before that doubles each time that it fails.
	triedAt, changedAt time.Time
	patience           time.Duration
}

const leastPatience, mostPatience = 3 * time.Second, time.Minute

func (l *ladder) choose(bitrates []float64) int {
	if l.target == nil {
		return l.current
	}
	now, target, rate := time.Now(), l.target(), bitrates[l.current]
	if l.changedAt.IsZero() {
		l.changedAt, l.patience = now, leastPatience
	}
	lowest, fitting, above := 0, -1, -1
	for i, r := range bitrates {
		if r < bitrates[lowest] {
			lowest = i
		}
		if r <= target && (fitting < 0 || r > bitrates[fitting]) {
			fitting = i
		}
		if r > rate && (above < 0 || r < bitrates[above]) {
			above = i
		}
	}
	switch {
	case target < 0.9*rate && l.current != lowest:
		if l.current = fitting; fitting < 0 {
			l.current = lowest
		}
		if l.patience = min(2*l.patience, mostPatience); now.Sub(l.triedAt) > 2*leastPatience {
			l.patience = leastPatience
		}
	case above >= 0 && target > 1.1*bitrates[above]:
		l.current = above
	case above >= 0 && target > 1.7*rate && now.Sub(l.changedAt) > l.patience:
		l.current, l.triedAt = above, now
	default:
		return l.current
	}
	l.changedAt = now
	return l.current
}
