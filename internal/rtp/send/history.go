package send

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
)

// maxHistory is where a sequence number becomes ambiguous.
const maxHistory = rtpwire.HalfSeqRange

// history is what a stream has sent, by extended sequence number, for as long as a packet may need repair or
// its fate may change.
type history struct {
	packets ring.Ring[sentPacket]
	started bool
	first   int64 // the number of the oldest

	repairable      int   // how many may still need repair
	firstRepairable int64 // none before this number does

	lost, confirmed uint64
}

type sentPacket struct {
	fragment           // zero once the packet can need no repair
	number      uint16 // on the wire
	sentAt      time.Time
	resentAt    time.Time
	repairBy    time.Time // zero if a repair is never too late
	repairs     uint8     // sent so far
	outcome     Outcome   // of the original
	expectsFate bool      // some report on it is to come
	queued      bool      // for repair
	isCopy      bool      // that repair is a further copy, which nobody asked for
	confirmed   bool
}

func (p *sentPacket) isRepairable() bool { return p.entry != nil }

// end returns the number after the newest.
func (h *history) end() int64 { return h.first + int64(h.packets.Len()) }

// find returns nil for a packet that is not in the history.
func (h *history) find(seq int64) *sentPacket {
	if seq < h.first || seq >= h.end() {
		return nil
	}
	return h.packets.At(int(seq - h.first))
}

// oldest returns nil if the history is empty.
func (h *history) oldest() *sentPacket { return h.find(h.first) }

// record adds a packet. Numbers that the application has skipped count as unsent. A full history retires its
// oldest packets to reports.
func (h *history) record(seq int64, p sentPacket, reports *lossReports) {
	if !h.started {
		h.started = true
		h.first = seq
	}
	for h.end() <= seq {
		if h.packets.Len() == maxHistory {
			h.retireOldest(reports)
		}
		h.packets.Push(sentPacket{sentAt: p.sentAt, outcome: Unsent})
	}
	slot := h.find(seq)
	if slot == nil {
		return // it was written so late that its number is already reported
	}
	*slot = p
	if p.isRepairable() {
		p.entry.hold()
		h.repairable++
		h.firstRepairable = min(h.firstRepairable, seq)
	}
}

func (h *history) setOutcome(p *sentPacket, outcome Outcome) {
	if p.outcome == Lost {
		h.lost--
	}
	p.outcome = outcome
	if outcome == Lost {
		h.lost++
	}
}

// confirm takes the news that the peer has a packet.
func (h *history) confirm(p *sentPacket) {
	if !p.confirmed {
		p.confirmed = true
		h.confirmed++
	}
	h.endRepair(p)
}

// endRepair frees a packet's payload.
func (h *history) endRepair(p *sentPacket) {
	if p.isRepairable() {
		p.entry.release()
		p.fragment = fragment{}
		h.repairable--
	}
}

// oldestRepairable returns nil if no packet is.
func (h *history) oldestRepairable() *sentPacket {
	h.firstRepairable = max(h.firstRepairable, h.first)
	for h.firstRepairable < h.end() {
		if p := h.find(h.firstRepairable); p.isRepairable() {
			return p
		}
		h.firstRepairable++
	}
	return nil
}

func (h *history) retireOldest(reports *lossReports) {
	h.endRepair(h.oldest())
	reports.add(h.first, h.packets.Pop().outcome)
	h.first++
}
