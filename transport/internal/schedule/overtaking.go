package schedule

import "time"

// No more than blocks × blockLength datagrams may pass one that is on a slower path, since a receiver that guards
// against replays remembers only so many. dtlswrap's window is 4,096.
const blocks, blockLength = 8, 448

// Overtaking enforces that. Rank keeps off a path that is too slow for the present rate, but the rate may leap while
// datagrams are on their way. The zero value is ready.
type Overtaking struct {
	sent     uint64
	arrivals [blocks]time.Time // the latest that is expected in each block
}

func (o *Overtaking) arrival() *time.Time { return &o.arrivals[o.sent/blockLength%blocks] }

// Sent takes the time at which a datagram should arrive.
func (o *Overtaking) Sent(arrives time.Time) {
	if latest := o.arrival(); o.sent%blockLength == 0 || arrives.After(*latest) {
		*latest = arrives
	}
	o.sent++
}

// NotBefore returns the earliest time at which the next datagram may arrive, or zero.
func (o *Overtaking) NotBefore() time.Time {
	if o.sent%blockLength != 0 {
		return time.Time{}
	}
	return *o.arrival()
}
