package send

import (
	"time"

	"github.com/pion/rtcp"

	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
	"github.com/dccpmedia/dccpmedia/internal/tick"
)

// mediaClock ties RTP timestamps to the wall clock: the media's clock read timestamp at the time at.
type mediaClock struct {
	timestamp uint32
	at        time.Time
}

// setMediaClock follows each write. The receiver should hear at once if the timestamps have started anew.
func (s *Sender) setMediaClock(timestamp uint32, at time.Time) {
	if at.Sub(s.mediaClock.at).Abs() > restartStep {
		s.reportDue = true
	}
	s.mediaClock = mediaClock{timestamp: timestamp, at: at}
}

func (s *Sender) ticksSinceAnchor(now time.Time) int64 {
	return tick.Count(now.Sub(s.mediaClock.at), s.terms.ClockRate)
}

// A Report is what a sender puts into a compound RTCP packet.
type Report struct {
	// Media is the stream's sender report (RFC 3550 §6.4.1), or nil if it has not started.
	Media *rtcp.SenderReport
	// Repairs is that of its repairs (RFC 4588 §6), or nil if there have been none.
	Repairs *rtcp.SenderReport
	// App has this project's additions, which belong after the source description.
	App []rtcp.Packet
}

// Report returns the report to send now.
func (s *Sender) Report(now time.Time) (r Report) {
	s.reportDue = false
	if s.input == noInput {
		return r
	}
	r.Media = s.senderReport(now, s.id.SSRC, s.stats.PacketsSent, s.stats.BytesSent)
	if s.repairs.packets > 0 {
		r.Repairs = s.senderReport(now, rtpwire.RepairSSRC(s.id.SSRC), s.repairs.packets, s.repairs.bytes)
	}
	if s.input == frameInput {
		start := rtpwire.StreamStart{
			FirstSeq:   s.id.FirstSeq,
			Position:   s.ticksSinceAnchor(now),
			FramesShed: uint32(s.stats.FramesShed),
		}
		r.App = append(r.App, start.Packet(s.id.SSRC))
	}
	if s.wireSeqs.skipped > 0 {
		r.App = append(r.App, s.wireSeqs.announcement().Packet(s.id.SSRC))
	}
	return r
}

func (s *Sender) senderReport(now time.Time, ssrc uint32, packets, bytes uint64) *rtcp.SenderReport {
	return &rtcp.SenderReport{
		SSRC:        ssrc,
		NTPTime:     tick.ToNTP(now),
		RTPTime:     s.mediaClock.timestamp + uint32(s.ticksSinceAnchor(now)),
		PacketCount: uint32(packets),
		OctetCount:  uint32(bytes),
	}
}

// HandleReceptionReport takes the peer's report block on this stream.
func (s *Sender) HandleReceptionReport(block rtcp.ReceptionReport) {
	s.peerKnowsSSRC = true
	lost := int32(block.TotalLost<<8) >> 8 // it has 24 bits, and duplicates can make it negative
	s.stats.PeerLost = uint64(max(lost, 0))
	if seq := s.wireSeqs.lookup(uint16(block.LastSequenceNumber)); s.wireSeqs.isCurrent(seq) {
		s.wireSeqs.noteArrival(seq)
	}
}

// HandleLossRLE takes fates from RTCP XR (RFC 3611 §4.1), unless Ack Vectors give them.
func (s *Sender) HandleLossRLE(now time.Time, block *rtcp.LossRLEReportBlock) {
	if s.path.AckVectors {
		return
	}
	first := s.wireSeqs.lookup(block.EndSeq) - int64(block.EndSeq-block.BeginSeq)
	for offset, received := range rtpwire.DecodeLossRLE(block) {
		seq := first + int64(offset)
		p := s.history.find(seq)
		if p == nil || p.outcome == Unsent || !s.wireSeqs.isCurrent(seq) {
			continue
		}
		if received {
			s.HandleFate(newTag(s.id.SSRC, seq), Received)
		} else if p.outcome == Unknown {
			s.history.setOutcome(p, Lost) // the peer asks for the repair by NACK
		}
	}
	s.Expire(now)
}

// HandleReceipt takes a lossless receiver's receipt, and reports whether it confirmed more packets.
func (s *Sender) HandleReceipt(now time.Time, receipt rtpwire.Receipt) bool {
	progress := s.policy.takeReceipt(&s.history, receipt)
	s.Expire(now)
	return progress
}
