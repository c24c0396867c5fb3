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
	Delay time.Duration // one way
	Queue time.Duration // the longest wait for the bottleneck; zero is unlimited

	Loss      float64       // the chance that a datagram is dropped
	Duplicate float64       // that it arrives twice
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
}

// LinkStats counts what became of the datagrams offered to a link.
type LinkStats struct {
	Offered, Lost, QueueDrops, Marked, TooBig int
}

// link is a Link in use. Each has its own random numbers, so that its choices
// do not depend on how goroutines interleave elsewhere.
type link struct {
	Link
	stats    LinkStats
	rng      *rand.Rand
	busyTill time.Time
}

// carry returns when each copy of d arrives: none, one or two.
func (l *link) carry(now time.Time, d *netio.Datagram) (at time.Time, copies int) {
	l.stats.Offered++
	lose, duplicate, reorder := l.rng.Float64(), l.rng.Float64(), l.rng.Float64()
	if l.Filter != nil && !l.Filter(*d) || lose < l.Loss {
		l.stats.Lost++
		return at, 0
	}
	at = now
	if l.Rate > 0 {
		wait := max(l.busyTill.Sub(now), 0)
		if l.Queue > 0 && wait > l.Queue {
			l.stats.QueueDrops++
			return at, 0
		}
		if l.MarkAfter > 0 && wait > l.MarkAfter && d.ECN != netio.NotECT {
			d.ECN = netio.CE
			l.stats.Marked++
		}
		l.busyTill = now.Add(wait + time.Duration(float64(8*ipSize(d))/l.Rate*float64(time.Second)))
		at = l.busyTill
	}
	at = at.Add(l.Delay)
	if reorder < l.Reorder {
		at = at.Add(l.HoldBack)
	}
	if duplicate < l.Duplicate {
		return at, 2
	}
	return at, 1
}

func ipSize(d *netio.Datagram) int { return netio.Overhead(d.Remote.Addr()) + len(d.Data) }
