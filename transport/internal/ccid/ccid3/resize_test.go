package ccid3

import (
	"testing"

	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// Until the first loss, slow start's rate covers a large datagram. The equation then takes over, with
// the mean size of the empty ones before it, while that datagram's wait is still running.
func TestTheFirstLossDoesNotStretchALargeDatagramsWait(t *testing.T) {
	b := newBench()
	for n := range 300 {
		b.Allow(at(100*n), 0)
		b.Sent(at(100*n), 0, wire.Data, 0)
		b.feedback(100*(n+1), 10, noLoss, false)
	}
	const began, timeout = 30_100, 400 // four round trips (RFC 5348 §3.1)
	b.burst(began)
	b.feedback(began+1, 10, 10, false)
	if !b.Allow(at(began+timeout), 1000) {
		t.Errorf("the next datagram waits for %v", b.Deadline().Sub(at(began)))
	}
}
