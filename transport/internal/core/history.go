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

	overdue  wire.Seq                 // ReportOverdue has seen all before this
	reported wire.Seq                 // the newest that an Ack Vector has covered
	missing  ring.Ring[missingPacket] // data that a vector called missing, oldest first
	arrived  [3]wire.Seq              // the newest packets known to have arrived, newest first
}

// sentPacket is the record of one packet, of any type.
type sentPacket struct {
	at        time.Time
	tag       uint64      // the application's; zero if it wants no fate
	vector    ackvec.Mark // the arrivals that it reported, which can be forgotten once it arrives
	size      uint16
	stamp     ccid.Stamp
	pending   bool // it carries a datagram that waits for an Ack Vector
	hasVector bool // vector is set
	overdue   bool // the application has been told that it is lost
	dropped   bool // the peer has it, but its data did not reach the application
}

// missingPacket is a datagram that an Ack Vector did not show as received. It is pending until it
// arrives or is declared lost, and is then kept for a while in case it was only late.
type missingPacket struct {
	sentPacket
	seq        wire.Seq
	lost       bool
	writtenOff bool // it was called lost because its path failed
}

func (h *history) start(iss wire.Seq) {
	before := iss.Add(-1)
	h.first = iss
	h.overdue = iss
	h.reported = before
	h.arrived = [3]wire.Seq{before, before, before}
}

func (h *history) find(seq wire.Seq) *sentPacket {
	if i := seq.Sub(h.first); i >= 0 && i < int64(h.packets.Len()) {
		return h.packets.At(int(i))
	}
	return nil
}

// findMissing returns the missing packet with that number, or nil.
func (h *history) findMissing(seq wire.Seq) *missingPacket {
	i := sort.Search(h.missing.Len(), func(i int) bool { return !h.missing.At(i).seq.Before(seq) })
	if i < h.missing.Len() && h.missing.At(i).seq == seq {
		return h.missing.At(i)
	}
	return nil
}

// markDropped notes that the peer dropped a packet's data, and reports whether that is news.
// A missing packet has two records, either of which may outlive the other, so both are marked.
func (h *history) markDropped(seq wire.Seq) (news bool) {
	if p := h.find(seq); p != nil {
		news = !p.dropped
		p.dropped = true
	}
	if missed := h.findMissing(seq); missed != nil {
		news = !missed.dropped
		missed.dropped = true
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
