package transport

import (
	"testing"
	"time"
)

func TestLookaheadFollowsASlowRefill(t *testing.T) {
	const ms = time.Millisecond
	var l lookahead
	now := time.Now()
	for _, turn := range []struct {
		what          string
		after         time.Duration
		waiters, left int
		want          time.Duration
	}{
		{"the first", 0, 0, 0, 2 * ms},
		{"after the source paused", 33 * ms, 1, 0, 2 * ms},
		{"after a writer waited", 20 * ms, 1, 0, 22 * ms},
		{"held by congestion control", 20 * ms, 1, 3, 12 * ms},
		{"after that", 40 * ms, 1, 0, 12 * ms},
		{"after a stall", time.Second, 1, 0, 50 * ms},
		{"on an idle host", 0, 1, 0, 2 * ms},
	} {
		now = now.Add(turn.after)
		l.waiters = turn.waiters
		l.noteTurn(now, turn.left)
		if got := l.span(); got != turn.want {
			t.Errorf("the turn %s gives %v, want %v", turn.what, got, turn.want)
		}
	}
}
