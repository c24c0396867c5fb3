package core

import (
	"sort"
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
}

type sentPacket struct {
	at      time.Time
	tag     uint64
	vector  ackvec.Mark
	size    uint16
	stamp   ccid.Stamp
	pending bool // it carries a datagram that waits for an Ack Vector
	marks   bool // it carries vector
	dropped bool // the peer has it, but its data did not reach the application
}

type hole struct {
	sentPacket
	seq        wire.Seq
	lost       bool
	writtenOff bool // it was called lost because its path failed
}

func (h *history) start(iss wire.Seq) {
	before := iss.Add(-1)
	h.first = iss
	h.reported = before
	h.arrived = [3]wire.Seq{before, before, before}
}

func (h *history) find(seq wire.Seq) *sentPacket {
	if i := seq.Sub(h.first); i >= 0 && i < int64(h.packets.Len()) {
		return h.packets.At(int(i))
	}
	return nil
}

// findHole returns the hole with a number, or nil.
func (h *history) findHole(seq wire.Seq) *hole {
	i := sort.Search(h.holes.Len(), func(i int) bool { return !h.holes.At(i).seq.Before(seq) })
	if i < h.holes.Len() && h.holes.At(i).seq == seq {
		return h.holes.At(i)
	}
	return nil
}

// markDropped notes that the peer dropped a packet's data, and reports whether that is news.
// A hole is a copy of its packet's record, and either may outlive the other, so both are marked.
func (h *history) markDropped(seq wire.Seq) (news bool) {
	if p := h.find(seq); p != nil {
		news = !p.dropped
		p.dropped = true
	}
	if hole := h.findHole(seq); hole != nil {
		news = !hole.dropped
		hole.dropped = true
	}
	return news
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
		h.reported = later(h.reported, h.first)
		h.first = h.first.Add(1)
	}
}
