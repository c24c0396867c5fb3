package send

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
	"github.com/dccpmedia/dccpmedia/internal/tick"
)

// A Packet is ready to leave. It points into the Sender's memory, must not be changed, and holds only until the next
// call of the Sender.
type Packet struct {
	Header  rtp.Header
	Payload []byte
	// Tag names the packet to HandleFate.
	Tag Tag

	// IsRepair says that the payload must be preceded by OriginalSeq, as AppendTo does.
	IsRepair    bool
	OriginalSeq uint16
	// Deadline, unless it is zero, is when the packet is no longer worth sending.
	Deadline time.Time
}

// AppendTo appends the packet's bytes to b.
func (p *Packet) AppendTo(b []byte) ([]byte, error) {
	b = slices.Grow(b, p.Header.MarshalSize())
	n, err := p.Header.MarshalTo(b[len(b):cap(b)])
	b = b[:len(b)+n]
	if p.IsRepair {
		b = binary.BigEndian.AppendUint16(b, p.OriginalSeq)
	}
	return append(b, p.Payload...), err
}

// Priority ranks the next packets of streams that share a connection.
type Priority struct {
	urgent bool
	repair bool
	order  uint64
}

// Before takes live audio before the rest, repairs before new packets, and otherwise what was written first.
func (p Priority) Before(other Priority) bool {
	switch {
	case p.urgent != other.urgent:
		return p.urgent
	case p.repair || other.repair:
		return !other.repair
	default:
		return p.order < other.order
	}
}

// Status says what a sender wants of its driver.
type Status struct {
	// HasPacket says that Next would give a packet of this Priority.
	HasPacket bool
	Priority  Priority
	// ReportDue says that an RTCP report should go out before any further packet.
	ReportDue bool
	// PollAt is when to poll again even if nothing happens, or zero.
	PollAt time.Time
}

// Poll lets time pass: it sheds what has become late, and gives up repairs that have.
func (s *Sender) Poll(now time.Time) Status {
	status := Status{ReportDue: s.reportDue, PollAt: s.Expire(now)}
	if s.queue.leaving == nil {
		s.shed(now)
	}
	status.PollAt = tick.Earlier(status.PollAt, s.probeTail(now))
	status.PollAt = tick.Earlier(status.PollAt, s.releaseCopies(now))

	status.Priority.urgent = s.terms.Audio && !s.policy.promisesDelivery()
	if s.HasRepair() {
		status.HasPacket = true
		status.Priority.repair = true
	} else if s.hasOriginal() {
		status.HasPacket = true
		status.Priority.order = s.queue.front().order
	}
	return status
}

// Next fills in the packet that should leave now, and reports whether there is one. Poll first.
func (s *Sender) Next(now time.Time, p *Packet) bool {
	if s.HasRepair() {
		s.nextRepair(now, p)
		return true
	}
	s.dropUnnumberable(now)
	if !s.hasOriginal() {
		return false
	}
	s.nextOriginal(now, p)
	return true
}

// Drain passes all that may leave now to write, for a driver whose path has no rate to keep to.
func (s *Sender) Drain(now time.Time, write func(*Packet) error) error {
	var p Packet
	for s.Poll(now).HasPacket && s.Next(now, &p) {
		if err := write(&p); err != nil {
			return err
		}
	}
	return nil
}

func (s *Sender) hasOriginal() bool {
	return s.queue.packets > 0 && s.policy.mayTransmit(s.stats.PacketsSent)
}

func (s *Sender) nextOriginal(now time.Time, p *Packet) {
	f := s.queue.pop()
	s.policy.transmitting(now, f)
	seq := f.entry.seq
	if !f.entry.isPacket {
		seq = s.nextSeq
		s.nextSeq++
		if f.last {
			s.stats.FramesSent++
		}
	}
	s.stats.PacketsSent++
	s.stats.BytesSent += uint64(len(f.payload))

	number, shortenedGap := s.wireSeqs.assign(seq)
	if shortenedGap {
		s.reportDue = true
	}
	sent := sentPacket{sentAt: now, number: number, expectsFate: s.path.AckVectors || s.terms.LossRLE}
	learnsOfLoss := s.path.AckVectors || s.terms.NACK || s.policy.promisesDelivery()
	if f.entry.repairType != 0 && learnsOfLoss {
		sent.fragment = f
		sent.repairBy = s.policy.repairDeadline(f.entry, now, &s.path)
		if f.entry.multiplexRoom > 0 && !sent.repairBy.IsZero() {
			sent.repairBy = sent.repairBy.Add(s.policy.latency()) // the receiver waits that much longer too
		}
	}
	s.repairs.loss.countSent()
	if f.last && f.entry.header.Extension {
		s.putTiming(now, f.entry)
	}
	s.history.record(seq, sent, &s.outcomes)

	*p = Packet{Header: f.header(), Payload: f.payload, Tag: newTag(s.id.SSRC, seq)}
	p.Header.SequenceNumber = number
}

// putTiming fills in the extension as an entry's last packet leaves. A frame that is sent ahead of its time is said
// to have entered just now, which bounds how long the receiver holds it.
func (s *Sender) putTiming(now time.Time, e *entry) {
	entered := tick.Earlier(e.entered, now)
	rtpwire.Timing{
		Entered: uint32(tick.Count(entered.Sub(s.firstWriteAt), rtpwire.TimingRate)),
		Waited:  now.Sub(entered),
		Start:   e.keyframe,
	}.Put(&e.timing)
}

// shed drops entries from the front of the queue until one should be sent.
func (s *Sender) shed(now time.Time) {
	if s.queue.waiting.Len() > 0 && s.queue.oldest().multiplexRoom > 0 {
		s.thinFront(now)
		return
	}
	for {
		e := s.policy.shed(now, &s.queue, &s.path)
		if e != nil && s.path.LossLowersRate {
			s.repairs.copies.shedAt = now
		}
		switch {
		case e == nil:
			return
		case e.isPacket:
			s.countShedPacket(now, e)
		default:
			s.countShedFrame(len(e.payloads))
			if s.policy.awaitsKeyframe(&s.queue) {
				s.keyframeNeed.remind(now)
			}
		}
	}
}

// dropUnnumberable drops packets that were written out of order, into a gap that has since been shortened.
func (s *Sender) dropUnnumberable(now time.Time) {
	for s.input == packetInput && s.queue.packets > 0 && !s.wireSeqs.isCurrent(s.queue.oldest().seq) {
		s.countShedPacket(now, s.queue.dropOldest())
	}
}

// countShedPacket records the fate of a packet that already has its number, and so leaves a gap.
func (s *Sender) countShedPacket(now time.Time, e *entry) {
	s.stats.PacketsShed++
	s.history.record(e.seq, sentPacket{sentAt: now, outcome: Unsent}, &s.outcomes)
}

func (s *Sender) countShedFrame(packets int) {
	s.stats.FramesShed++
	s.stats.PacketsShed += uint64(packets)
	s.outcomes.framesShed++
}
