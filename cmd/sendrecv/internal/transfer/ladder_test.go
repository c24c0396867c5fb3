package transfer

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestLadder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var target float64
		l, bitrates := ladder{target: func() float64 { return target }}, []float64{2000, 500, 1000}
		for _, step := range []struct {
			why          string
			after        time.Duration
			target, want float64
		}{
			{"a small shortfall is borne", 0, 1900, 2000},
			{"down at once, to the lowest if none fits", time.Second, 300, 500},
			{"up one step at a time", time.Second, 5000, 1000},
			{"the next step is beyond the target", time.Second, 1900, 1000},
			{"so it is tried after a wait", 3 * time.Second, 1900, 2000},
			{"which fails", time.Second, 1200, 1000},
			{"and doubles the wait", 4 * time.Second, 1900, 1000},
			{"before the next try", 3 * time.Second, 1900, 2000},
		} {
			time.Sleep(step.after)
			target = step.target
			if bitrates[l.choose(bitrates)] != step.want {
				t.Fatalf("%s: got %v, want %v", step.why, bitrates[l.current], step.want)
			}
		}
	})
}
