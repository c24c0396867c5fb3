package live

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/tick"
)

const (
	// A queue stands when the delay has stayed above raisedDelay for the last one or two standingSpans.
	// With less of either, a burst of a video frame or a little jitter would pass for a queue.
	raisedDelay  = 20 * time.Millisecond
	standingSpan = 150 * time.Millisecond

	// The least round trip is that of the last one or two of these, so that it follows a new route.
	emptyPathSpan = time.Minute

	// Jitter is the jump in delay that has come in each of the last two jitterSpans. A queue grows by
	// a packet or two at a time, so the first smallJump of that does not count.
	jitterSpan = 250 * time.Millisecond
	smallJump  = 4 * time.Millisecond
	// jitterWeight turns that jump into the delay that jitter alone can keep up. A radio delivers in
	// order, so at a high rate nearly every packet waits behind one of the slowest.
	jitterWeight = 3
	maxJitter    = 100 * time.Millisecond
)

// delay works out how long packets wait in queues on their way to the receiver.
//
// A one-way delay is an arrival time less a sending time, on two clocks with an unknown offset. The
// least of them is taken for the empty path, and what a packet has beyond that is its wait.
type delay struct {
	started  bool
	sentAt   time.Time     // of the last packet with a time
	arrival  stamp         // of the same
	latest   time.Duration // its wait
	standing tick.Trough

	minRTT tick.Trough
	jumps  tick.Peak[time.Duration]
	jitter time.Duration
}

// add takes a packet that has a time of arrival.
func (d *delay) add(now time.Time, p *packet) {
	if d.started {
		jump := p.arrival.since(d.arrival) - p.sentAt.Sub(d.sentAt)
		// A wait below zero means that this is the quickest packet so far, and the new measure.
		d.latest = max(d.latest+jump, 0)
		d.noteJump(now, jump)
	}
	d.started = true
	d.sentAt = p.sentAt
	d.arrival = p.arrival
	d.standing.Add(now, standingSpan, d.latest)
}

func (d *delay) noteJump(now time.Time, jump time.Duration) {
	if d.jumps.SpanIsOver(now) {
		recurring := max(d.jumps.Recurring()-smallJump, 0)
		d.jitter += (min(jitterWeight*recurring, maxJitter) - d.jitter) / 4
	}
	d.jumps.Add(now, jitterSpan, jump)
}

// addRTT takes the round trip of the packet that was sent at sentAt.
//
// The wait on the way out cannot exceed what the round trip has beyond its least. When it seems to,
// the receiver's clock has run fast or the route has become longer, and the wait is corrected.
func (d *delay) addRTT(now, sentAt time.Time, rtt time.Duration) {
	d.minRTT.Add(now, emptyPathSpan, rtt)
	if sentAt.Equal(d.sentAt) {
		d.latest = min(d.latest, rtt-d.minRTT.Get())
	}
}

// queue returns the wait of the latest packet, less what jitter explains.
func (d *delay) queue() time.Duration { return max(d.latest-d.jitter, 0) }

// queueStands reports whether the bottleneck has had packets waiting without a break.
func (d *delay) queueStands() bool { return d.standing.Get() > raisedDelay+d.jitter }

// acceptAsEmpty takes the delay that stands for the path's own.
func (d *delay) acceptAsEmpty() {
	d.latest = max(d.latest-d.standing.Get(), 0)
	d.standing = tick.Trough{}
	d.minRTT = tick.Trough{}
}

const (
	// A delay that this many reductions, over this long, have moved by less than this is no queue.
	stuckReductions = 4
	stuckTime       = 2 * time.Second
	stuckWithin     = 5 * time.Millisecond
)

// routeWatch notices a delay that backing off does nothing to. That is a longer route, on which
// every random loss would otherwise pass for congestion until the least round trip is forgotten.
type routeWatch struct {
	since           time.Time
	lowest, highest time.Duration
	reductions      int
}

// observe is called for each packet with a time.
func (w *routeWatch) observe(now time.Time, d *delay) {
	standing := d.standing.Get()
	w.lowest = min(w.lowest, standing)
	w.highest = max(w.highest, standing)
	if !d.queueStands() || w.highest-w.lowest > stuckWithin+d.jitter/2 {
		*w = routeWatch{since: now, lowest: standing, highest: standing}
	}
}

// reduced is told of each reduction that was blamed on the queue, and reports whether the delay is stuck.
func (w *routeWatch) reduced(now time.Time) bool {
	w.reductions++
	return w.reductions >= stuckReductions && now.Sub(w.since) >= stuckTime
}
