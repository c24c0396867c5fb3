package rtpdccp

import (
	"time"

	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/internal/rtp/recv"
)

// maxUnrouted bounds the memory of a bundle's unroutedPackets.
const maxUnrouted = 1 << 20

// unroutedPackets keeps the newest packets that no stream took. Their MID may be still to come, or the answer
// that adds their section.
type unroutedPackets struct {
	held ring.Ring[recv.Packet]
	size int
}

func (u *unroutedPackets) add(arrival time.Time, p *rtp.Packet) {
	u.held.Push(recv.Packet{Packet: p, Arrival: arrival})
	u.size += recv.Cost(p)
	for u.size > maxUnrouted {
		u.pop()
	}
}

func (u *unroutedPackets) pop() recv.Packet {
	p := u.held.Pop()
	u.size -= recv.Cost(p.Packet)
	return p
}

// retryUnrouted runs under the router's lock, when more has become known.
func (r *router) retryUnrouted(now time.Time) {
	for range r.unrouted.held.Len() {
		p := r.unrouted.pop()
		if now.Sub(p.Arrival) > r.bundle.session.cfg.Linger {
			continue
		}
		if r.route(p.Arrival, p.Packet).taken {
			r.unusable.Add(-1)
		} else {
			r.unrouted.add(p.Arrival, p.Packet)
		}
	}
}
