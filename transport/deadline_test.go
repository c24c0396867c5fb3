package transport

import (
	"sync"
	"testing"
	"time"
)

func TestAWallClockDeadlineFiresAfterTheClockStepsBack(t *testing.T) {
	var d deadline
	waiters := sync.NewCond(new(sync.Mutex))
	waiters.L.Lock()
	defer waiters.L.Unlock()
	d.set(time.Now().Add(200*time.Millisecond).Round(0), waiters)

	// A test cannot step the host's clock. To a time without a monotonic reading, a
	// step back looks the same as being moved ahead; to others it is invisible.
	if d.at == d.at.Round(0) { //nolint:staticcheck // Equal ignores the monotonic reading
		d.at = d.at.Add(time.Hour)
	}
	waiters.Wait()
	if !d.passed {
		t.Error("the timer fired, and the deadline has not passed")
	}
}
