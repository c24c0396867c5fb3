package ccid3

import (
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// flight pauses a fast sender whose peer has stopped answering. TFRC has no window, and at
// gigabits a receiver that is off the CPU for a few milliseconds loses all that its socket
// cannot hold. One such loss holds the rate down for millions of packets.
type flight struct {
	newest   wire.Seq  // the last data packet sent
	answered wire.Seq  // the greatest number acknowledged
	sentAt   time.Time // when newest left
}

// minFlight is the bytes that may always be in flight: half of what a socket asks for.
const minFlight = 2 << 20

func (f *flight) sent(now time.Time, seq wire.Seq) {
	if f.sentAt.IsZero() {
		f.answered = seq
	}
	f.newest = seq
	f.sentAt = now
}

func (f *flight) acked(seq wire.Seq) {
	if seq.After(f.answered) {
		f.answered = seq
	}
}

// holdUntil returns when the next packet may leave, or the zero time if there is room now.
// Without room, one packet still goes in each round trip, in case all the others are lost.
func (f *flight) holdUntil(c *rateControl) time.Time {
	const roundTrips = 4
	bytes := float64(f.newest.Sub(f.answered)) * c.s
	if bytes < minFlight || bytes < roundTrips*float64(c.x)*c.minRTT.Seconds() {
		return time.Time{}
	}
	return f.sentAt.Add(c.r())
}
