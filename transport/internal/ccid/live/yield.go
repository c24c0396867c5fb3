package live

import "time"

const (
	// queueAim is the wait at the bottleneck that an adaptive source steers for.
	queueAim = 10 * time.Millisecond
	// drainEvery is how often the window is halved for a round trip. A flow that came late then sees
	// the empty path, and does not take the others' queue for part of it.
	drainEvery = 5 * time.Second

	// A wait that stays above foreignQueue, and twice what our own window could cause, for
	// foreignTime and two round trips is somebody else's queue. The flow then competes for about
	// competeTime.
	foreignQueue = 25 * time.Millisecond
	foreignTime  = 250 * time.Millisecond
	competeTime  = 20 * time.Second
	testTime     = 500 * time.Millisecond
)

// yielder keeps a second window, steered by delay, which sets an adaptive source's target and keeps
// its queue short. Beside a flow that fills the queue anyway, that would only starve the source, so
// the window is then set aside.
type yielder struct {
	window    size
	drainedAt time.Time

	// spacing is the time that the bottleneck takes for a byte, in seconds, measured within trains.
	spacing     float64
	lastArrival stamp
	lastArrived bool

	highSince    time.Time // zero unless the wait is more than ours could be
	competeUntil time.Time // zero unless competing
	// When the time is up, the flow yields a little to find out if the other is still there. So that the encoder is
	// not starved meanwhile, the window stays above floor until floorUntil.
	floor      size
	floorUntil time.Time
}

func (y *yielder) competes() bool { return !y.competeUntil.IsZero() }

func (y *yielder) isDraining(now time.Time, rtt time.Duration) bool {
	return now.Sub(y.drainedAt) < rtt
}

// noteSpacing takes each packet in order.
func (y *yielder) noteSpacing(p *packet) {
	if p.timed && y.lastArrived && !p.headsTrain && p.size > segment/2 {
		gap := max(p.arrival.since(y.lastArrival), 0)
		y.spacing += (gap.Seconds()/float64(p.size) - y.spacing) / 8
	}
	y.lastArrival = p.arrival
	y.lastArrived = p.timed
}

// steer takes the wait of a packet that arrived. In each round trip, the window goes half the way to
// the one that would give queueAim, or all the way if the wait is over twice that, and gains a segment less the
// part ceded. It grows no further than limit.
func (y *yielder) steer(now time.Time, p *packet, wait, rtt time.Duration, limit size, ceded float64) {
	excess := min(wait-queueAim, rtt).Seconds() / max(rtt, queueAim).Seconds()
	if wait > 2*queueAim {
		excess *= 2 // the link has shrunk, and may shrink further
	}
	step := p.size * (size(1-ceded)*segment/y.window - size(excess)/2)
	if step < 0 || y.window < limit {
		y.window = max(y.window+step, minWindow)
	}
	if y.competes() {
		y.floor = limit / 4
		y.floorUntil = now.Add(testTime + 4*rtt)
	} else if now.Before(y.floorUntil) {
		y.window = max(y.window, y.floor)
	}
	if y.drainedAt.IsZero() {
		y.drainedAt = now.Add(-rtt) // there is nothing to drain yet
	} else if now.Sub(y.drainedAt) > drainEvery {
		y.drainedAt = now
	}
	y.watchForOthers(now, p, wait, rtt)
}

func (y *yielder) watchForOthers(now time.Time, p *packet, wait, rtt time.Duration) {
	ours := time.Duration(float64(y.window) * y.spacing * float64(time.Second))
	if wait < foreignQueue+2*ours {
		y.highSince = time.Time{}
	} else if y.highSince.IsZero() {
		y.highSince = now
	}

	staysHigh := !y.highSince.IsZero() && p.sentAt.Sub(y.highSince) > max(foreignTime, 2*rtt)
	switch {
	case y.competes() && (now.After(y.competeUntil) || wait < queueAim/2):
		y.competeUntil = time.Time{}
		y.highSince = time.Time{}
	case !y.competes() && staysHigh:
		// The end goes by the wall clock, so that flows which take each other for TCP find out together.
		y.competeUntil = now.Add(now.Add(competeTime * 5 / 4).Truncate(competeTime).Sub(now))
	}
}
