package schedule

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/tick"
)

// A congestion control that heeds only loss lets a path take twice what it delivers, and the round trip shows that
// only once the queue has overflowed. A forecast sees the queue coming.

const (
	// The path's capacity is taken to be headroom times its best deliverySpan in the last one or two capacitySpans.
	// The headroom lets it show that it can do more.
	deliverySpan = 300 * time.Millisecond
	capacitySpan = 2 * time.Second
	headroom     = 1.1
)

// Flight counts a path's packets, for a forecast.
type Flight struct{ Sent, Acknowledged int64 }

type forecast struct {
	capacity  tick.Peak[float64] // packets a second
	countedAt time.Time
	counted   int64 // acknowledged by then

	// queue is how long the packets that were sent by updatedAt would have to wait, at that capacity.
	queue     time.Duration
	updatedAt time.Time
	sent      int64
}

// update returns the wait that a packet would have now.
func (f *forecast) update(now time.Time, flight Flight) time.Duration {
	if flight.Acknowledged != f.counted && now.Sub(f.countedAt) >= deliverySpan {
		if !f.countedAt.IsZero() {
			f.capacity.Add(now, capacitySpan, float64(flight.Acknowledged-f.counted)/now.Sub(f.countedAt).Seconds())
		}
		f.countedAt = now
		f.counted = flight.Acknowledged
	}
	if capacity := headroom * f.capacity.Get(); capacity > 0 && flight != (Flight{}) {
		f.queue += time.Duration(float64(flight.Sent-f.sent) / capacity * float64(time.Second))
	}
	// A path that takes more than its estimate, because it is the best, must not be marked for it for long.
	f.queue = min(max(f.queue-now.Sub(f.updatedAt), 0), 4*maxLag)
	f.updatedAt = now
	f.sent = flight.Sent
	return f.queue
}
