package send

import (
	"math"
	"time"

	"github.com/pion/rtcp"

	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
)

// repairs is a stream's retransmission stream (RFC 4588).
type repairs struct {
	wanted  ring.Ring[int64] // numbers in the history, each at most once
	copies  copies
	loss    lossMeter
	nextSeq uint16

	packets, bytes uint64
}

func (r *repairs) request(seq int64, p *sentPacket) {
	if p.isRepairable() && !p.queued {
		if p.repairs == 0 && !p.isCopy {
			r.loss.lost++
		}
		p.queued = true
		r.wanted.Push(seq)
	}
}

// HasRepair reports whether a repair waits to be sent.
func (s *Sender) HasRepair() bool {
	wanted := &s.repairs.wanted
	for wanted.Len() > 0 {
		if p := s.history.find(*wanted.At(0)); p != nil && p.isRepairable() {
			return true
		}
		wanted.Pop() // it has arrived after all, or has been given up
	}
	return false
}

// nextRepair follows HasRepair.
func (s *Sender) nextRepair(now time.Time, p *Packet) {
	seq := s.repairs.wanted.Pop()
	original := s.history.find(seq)
	s.queue.lend(original.entry)
	original.queued = false
	original.resentAt = now
	original.repairs = min(original.repairs, math.MaxUint8-1) + 1
	if !original.isCopy {
		s.planCopies(now, seq, original)
	}
	original.isCopy = false

	ssrc := rtpwire.RepairSSRC(s.id.SSRC)
	*p = Packet{
		Header:      original.header(),
		Payload:     original.payload,
		Tag:         newTag(ssrc, seq),
		IsRepair:    true,
		OriginalSeq: original.number,
		Deadline:    original.repairBy,
	}
	p.Header.SSRC = ssrc
	p.Header.PayloadType = original.entry.repairType
	p.Header.SequenceNumber = s.repairs.nextSeq

	s.repairs.nextSeq++
	s.repairs.packets++
	s.repairs.bytes += uint64(rtpwire.RepairHeaderLen + len(p.Payload))
}

// HandleNACK takes the peer's request for repairs (RFC 4585 §6.2.1).
func (s *Sender) HandleNACK(now time.Time, pairs []rtcp.NackPair) {
	for _, pair := range pairs {
		for number := range pair.Range {
			seq := s.wireSeqs.lookup(number)
			p := s.history.find(seq)
			if p == nil || !s.wireSeqs.isCurrent(seq) {
				continue
			}
			mayHaveCrossedRepair := now.Sub(p.resentAt) <= s.path.LatestRTT
			if !mayHaveCrossedRepair {
				s.repairs.request(seq, p)
			}
		}
	}
}

// tailSilence is longer than the time between the frames of most video.
const tailSilence = 120 * time.Millisecond

// probeTail repeats the last packet when a stream without Ack Vectors falls silent, since the receiver can
// only miss a packet that another follows. It returns when that is next due, or zero.
func (s *Sender) probeTail(now time.Time) time.Time {
	if s.path.AckVectors || s.history.repairable == 0 || s.hasOriginal() {
		return time.Time{}
	}
	seq := s.history.end() - 1
	p := s.history.find(seq)
	if !p.isRepairable() || p.queued {
		return time.Time{}
	}
	due := p.sentAt.Add(tailSilence)
	if !p.resentAt.IsZero() {
		backoff := min(p.resentAt.Sub(p.sentAt)/2, rtpwire.MaxReportInterval)
		due = p.resentAt.Add(max(tailSilence, 2*s.path.RTT, backoff))
	}
	if now.Before(due) {
		return due
	}
	p.isCopy = true
	s.repairs.request(seq, p)
	return time.Time{}
}
