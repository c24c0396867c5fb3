package send

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
)

// Outcome is what became of a packet.
type Outcome uint8

// These mean what the transport's outcomes do.
const (
	Unknown  Outcome = iota // no word has come
	Received                // it reached the peer
	Marked                  // it did, with an ECN mark
	Lost                    // it is missing, and may yet turn out to be late
	Dropped                 // the peer had no room for it
	Unsent                  // it never left
)

// Arrived reports whether the peer has the packet.
func (o Outcome) Arrived() bool { return o == Received || o == Marked }

// A Tag names a packet by its SSRC and the low 32 bits of its extended sequence number. A repair has its own
// SSRC, and the number of its original. No tag is zero.
type Tag uint64

func newTag(ssrc uint32, seq int64) Tag { return Tag(ssrc)<<32 | Tag(uint32(seq)) }

func (t Tag) ssrc() uint32 { return uint32(t >> 32) }

// Stream returns the SSRC of the Sender that made the tag.
func (t Tag) Stream() uint32 { return rtpwire.OriginalSSRC(t.ssrc()) }

// TagOf returns the tag of the original that went out with a sequence number, or zero.
func (s *Sender) TagOf(number uint16) Tag {
	seq := s.wireSeqs.lookup(number)
	if !s.wireSeqs.isCurrent(seq) {
		return 0
	}
	return newTag(s.id.SSRC, seq)
}

// HandleFate takes the transport's word on a packet. A loss is repaired.
func (s *Sender) HandleFate(tag Tag, outcome Outcome) {
	h := &s.history
	seq := h.first + int64(int32(uint32(tag)-uint32(h.first)))
	p := h.find(seq)
	if p == nil {
		return
	}
	isOriginal := tag.ssrc() == s.id.SSRC
	if isOriginal {
		h.setOutcome(p, outcome)
	}
	switch outcome {
	case Lost, Dropped:
		s.repairs.request(seq, p)
	case Received, Marked:
		if isOriginal {
			s.wireSeqs.noteArrival(seq)
		}
		s.policy.arrived(h, p)
	}
}

// Abandon says that the transport would not take a packet. It reports false if the stream cannot go on
// without it.
func (s *Sender) Abandon(tag Tag) bool {
	s.HandleFate(tag, Unsent)
	return !s.policy.promisesDelivery()
}

// Expire gives up the packets that the receiver no longer waits for, and retires those whose fate is final.
// It returns when there will next be one to give up, or zero.
func (s *Sender) Expire(now time.Time) (next time.Time) {
	s.queue.lend(nil)
	h := &s.history
	for p := h.oldestRepairable(); p != nil; p = h.oldestRepairable() {
		if p.repairBy.IsZero() || now.Before(p.repairBy) {
			next = p.repairBy
			break
		}
		h.endRepair(p)
	}
	for p := h.oldest(); p != nil && !p.isRepairable() && !now.Before(s.finalAt(p)); p = h.oldest() {
		h.retireOldest(&s.outcomes)
	}
	return next
}

// fateWait is how long a packet's fate is waited for. It spans two rounds of RTCP at their slowest.
const fateWait = 3 * rtpwire.MaxReportInterval

// finalAt returns when a packet's outcome stands.
func (s *Sender) finalAt(p *sentPacket) time.Time {
	switch {
	case p.outcome.Arrived() || p.outcome == Dropped:
		return p.sentAt
	case p.outcome == Unknown && p.expectsFate:
		return p.sentAt.Add(fateWait)
	default:
		// A packet that seems lost may be only late, and a skipped number may still be written.
		return p.sentAt.Add(s.policy.latency())
	}
}
