package live

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/transport/internal/ackvec"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// packet is the record of one that was sent.
type packet struct {
	sentAt time.Time
	size   size // zero unless it has a datagram
	// headsTrain says that the sender paused before it. The rest of its train follows at once.
	headsTrain bool

	settled bool
	state   ackvec.State
	timed   bool
	arrival stamp
}

func (p *packet) lost() bool { return p.state == ackvec.Missing }

// flight holds the packets from the oldest datagram whose fate is unknown up to the newest.
// The connection settles every datagram within a Sequence Window, which bounds it.
type flight struct {
	first   wire.Seq // the number of the oldest
	packets ring.Ring[packet]
	size    size // of the datagrams that are not settled
}

// add takes every packet, in order.
func (f *flight) add(seq wire.Seq, p packet) {
	if f.packets.Len() == 0 {
		f.first = seq
		if p.size == 0 {
			return
		}
	}
	p.settled = p.size == 0
	f.packets.Push(p)
	f.size += p.size
}

// find returns the datagram with a number, or nil if it is settled or there is none.
func (f *flight) find(seq wire.Seq) *packet {
	i := seq.Sub(f.first)
	if i < 0 || i >= int64(f.packets.Len()) || f.packets.At(int(i)).settled {
		return nil
	}
	return f.packets.At(int(i))
}

func (f *flight) settle(p *packet, state ackvec.State) {
	p.settled = true
	p.state = state
	f.size -= p.size
}

// takeSettled removes the oldest datagram, if it is settled. Fates come out of order, because a loss
// takes longer to show than an arrival, and this puts them back in the order of sending.
func (f *flight) takeSettled() (_ packet, ok bool) {
	for f.packets.Len() > 0 && f.packets.At(0).settled {
		p := f.packets.Pop()
		f.first = f.first.Add(1)
		if p.size > 0 {
			return p, true
		}
	}
	return packet{}, false
}
