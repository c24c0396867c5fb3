package rtpdccp

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/internal/rtp/recv"
)

// maxUnrouted bounds the memory of a bundle's unroutedPackets.
const maxUnrouted = 1 << 20

// unroutedPackets keeps the newest packets that no stream took. Their MID may be still to come, or the answer
// that adds their section.
type unroutedPackets struct {
	held ring.Ring[unroutedPacket]
	size int
}

type unroutedPacket struct {
	*recv.Datagram
	arrival time.Time
}

func (u *unroutedPackets) add(arrival time.Time, p *recv.Datagram) {
	u.held.Push(unroutedPacket{p, arrival})
	u.size += p.Cost()
	for u.size > maxUnrouted {
		u.pop()
	}
}

func (u *unroutedPackets) pop() unroutedPacket {
	p := u.held.Pop()
	u.size -= p.Cost()
	return p
}

// retryUnrouted runs under the router's lock, when more has become known.
func (r *router) retryUnrouted(now time.Time) {
	for range r.unrouted.held.Len() {
		p := r.unrouted.pop()
		if now.Sub(p.arrival) > r.bundle.session.cfg.Linger {
			continue
		}
		if r.route(p.arrival, []*recv.Datagram{p.Datagram}).taken > 0 {
			r.unusable.Add(-1)
		} else {
			r.unrouted.add(p.arrival, p.Datagram)
		}
	}
}
