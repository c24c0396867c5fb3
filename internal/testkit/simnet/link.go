package simnet

import (
	"math/rand/v2"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
)

// Link describes one direction between two hosts. The zero value delivers
// everything at once.
type Link struct {
	Rate  float64       // bits of IP packet per second; zero is unlimited
	Trace *Trace        // takes the place of Rate
	Delay time.Duration // one way
	// Jitter is the most that is added to the delay at random. Datagrams stay in order, as on a radio.
	Jitter time.Duration
	Queue  time.Duration // the longest wait for the bottleneck; zero is unlimited
	// QueueBytes bounds the queue of a Trace.
	QueueBytes float64
	// Police, unless it is zero, is the rate of a token bucket that drops what exceeds it.
	Police float64

	Loss      float64       // the chance that a datagram is dropped
	LossRun   float64       // the mean length of a run of those, if it is over one
	Duplicate float64       // the chance that a datagram arrives twice
	Reorder   float64       // that it is held back
	HoldBack  time.Duration // by this long

	// MarkAfter is the wait for the bottleneck beyond which an ECN-capable datagram
	// is marked; zero is never.
	MarkAfter time.Duration
	// MTU is the largest IP packet that passes; zero is any.
	MTU int
	// ICMP sends word of a packet over the MTU, or to a port without a socket.
	ICMP bool

	// Filter sees each datagram first, and drops it by returning false. It runs
	// under the network's lock and must not keep the data.
	Filter func(netio.Datagram) bool
	// Passed is told of each datagram that gets through the bottleneck, likewise.
	Passed func(d netio.Datagram, size int, wait time.Duration)
}

// LinkStats counts what became of the datagrams offered to a link. A policer's
// drops are among QueueDrops.
type LinkStats struct {
	Offered, Lost, QueueDrops, Marked, TooBig int
}

// link is a Link in use. Each has its own random numbers, so that its choices
// do not depend on how goroutines interleave elsewhere.
type link struct {
	Link
	stats       LinkStats
	rng         *rand.Rand
	isLosing    bool // the last datagram was lost at random
	busyTill    time.Time
	lastArrival time.Time
	debt        float64 // the bytes taken from the policer's bucket
	debtAt      time.Time
}

// carry returns when each copy of d arrives: none, one or two.
func (l *link) carry(now time.Time, d *netio.Datagram) (at time.Time, copies int) {
	l.stats.Offered++
	lose, duplicate, reorder := l.rng.Float64(), l.rng.Float64(), l.rng.Float64()
	l.isLosing = lose < l.chanceOfLoss()
	if l.Filter != nil && !l.Filter(*d) || l.isLosing {
		l.stats.Lost++
		return at, 0
	}
	at, passed := l.passBottleneck(now, d)
	if !passed {
		l.stats.QueueDrops++
		return at, 0
	}
	at = at.Add(l.Delay)
	if l.Jitter > 0 {
		at = at.Add(time.Duration(l.rng.Int64N(int64(l.Jitter))))
		if at.Before(l.lastArrival) {
			at = l.lastArrival
		}
		l.lastArrival = at
	}
	if reorder < l.Reorder {
		at = at.Add(l.HoldBack)
	}
	if duplicate < l.Duplicate {
		return at, 2
	}
	return at, 1
}

// chanceOfLoss follows Gilbert's model of two states, if losses come in runs.
func (l *link) chanceOfLoss() float64 {
	switch {
	case l.LossRun <= 1:
		return l.Loss
	case l.isLosing:
		return 1 - 1/l.LossRun
	default:
		return l.Loss / (l.LossRun * (1 - l.Loss))
	}
}

// passBottleneck returns when d is through the policer and the queue, unless one of them drops it.
func (l *link) passBottleneck(now time.Time, d *netio.Datagram) (at time.Time, passed bool) {
	size := ipSize(d)
	if l.Police > 0 && !l.takeTokens(now, size) {
		return now, false
	}
	wait := max(l.busyTill.Sub(now), 0)
	switch {
	case l.Trace != nil:
		if l.Trace.Bytes(now, l.busyTill) > l.QueueBytes {
			return now, false
		}
		l.busyTill = l.Trace.finish(now.Add(wait), float64(size))
	case l.Rate > 0:
		if l.Queue > 0 && wait > l.Queue {
			return now, false
		}
		l.busyTill = now.Add(wait + time.Duration(float64(8*size)/l.Rate*float64(time.Second)))
	default:
		return now, true
	}
	if l.MarkAfter > 0 && wait > l.MarkAfter && d.ECN != netio.NotECT {
		d.ECN = netio.CE
		l.stats.Marked++
	}
	if l.Passed != nil {
		l.Passed(*d, size, wait)
	}
	return l.busyTill, true
}

func (l *link) takeTokens(now time.Time, size int) bool {
	const bucket = 64e3 // bytes
	l.debt = max(l.debt-l.Police/8*now.Sub(l.debtAt).Seconds(), 0)
	l.debtAt = now
	if l.debt+float64(size) > bucket {
		return false
	}
	l.debt += float64(size)
	return true
}

func ipSize(d *netio.Datagram) int { return netio.Overhead(d.Remote.Addr()) + len(d.Data) }
