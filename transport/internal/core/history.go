package core

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/transport/internal/ackvec"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/feature"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// history remembers the packets that an acknowledgement may still name.
type history struct {
	first   wire.Seq // the number of the oldest
	packets ring.Ring[sentPacket]

	reported wire.Seq        // the newest that an Ack Vector has covered
	holes    ring.Ring[hole] // data that a vector called missing, oldest first
	arrived  [3]wire.Seq     // the newest packets known to have arrived, newest first
	dropped  wire.Seq        // the newest that Data Dropped has covered
}

type sentPacket struct {
	at      time.Time
	tag     uint64
	vector  ackvec.Mark
	size    uint16
	stamp   ccid.Stamp
	pending bool // it carries a datagram that waits for an Ack Vector
	marks   bool // it carries vector
	dropped bool
}

type hole struct {
	sentPacket
	seq  wire.Seq
	lost bool
}

func (h *history) start(iss wire.Seq) {
	before := iss.Add(-1)
	h.first, h.reported, h.dropped, h.arrived = iss, before, before, [3]wire.Seq{before, before, before}
}

func (h *history) find(seq wire.Seq) *sentPacket {
	if i := seq.Sub(h.first); i >= 0 && i < int64(h.packets.Len()) {
		return h.packets.At(int(i))
	}
	return nil
}

// trimHistory forgets the packets that are acknowledged and settled, and any
// beyond the Sequence Window.
func (f *Flow) trimHistory(now time.Time) {
	h := &f.sent
	for h.packets.Len() > 0 {
		p := h.packets.At(0)
		if (p.pending || !h.first.Before(f.seqs.gar)) && int64(h.packets.Len()) <= f.window(feature.Local) {
			return
		}
		if p.pending {
			f.settle(now, h.first, p, ackvec.Missing)
		}
		h.packets.Pop()
		h.reported, h.dropped = later(h.reported, h.first), later(h.dropped, h.first)
		h.first = h.first.Add(1)
	}
}
