package recv

import (
	"time"

	"github.com/pion/rtcp"

	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
)

// A SenderReport is what a sender has said of its stream. The zero value means that it has said nothing.
type SenderReport struct {
	Arrival   time.Time
	NTPTime   uint64
	Timestamp uint32 // the RTP timestamp of that time
	Packets   uint32
	// Start is this project's addition, if it came in the same compound packet.
	Start *rtpwire.StreamStart
}

// ReportOf returns a report that has just arrived.
func ReportOf(now time.Time, p *rtcp.SenderReport) SenderReport {
	return SenderReport{Arrival: now, NTPTime: p.NTPTime, Timestamp: p.RTPTime, Packets: p.PacketCount}
}

// Report returns the sender's latest.
func (r *Receiver) Report() SenderReport { return r.report }

// HandleSenderReport takes a report of the stream or of its repairs, and ignores any other. compound is all the
// packets that came with it, among which this project's additions may be.
func (r *Receiver) HandleSenderReport(now time.Time, p *rtcp.SenderReport, compound []rtcp.Packet) {
	if r.repairs != nil && p.SSRC == r.repairs.ssrc {
		r.repairs.hearReport(now, p.NTPTime)
	}
	if p.SSRC != r.SSRC() || !r.media.hearReport(now, p.NTPTime) {
		return
	}
	r.report = ReportOf(now, p)
	for _, packet := range compound {
		app, ok := packet.(*rtcp.ApplicationDefined)
		if !ok || app.SSRC != p.SSRC {
			continue
		}
		if skip, ok := rtpwire.ParseSkip(app); ok {
			r.skips.add(skip)
		}
		if start, ok := rtpwire.ParseStreamStart(app); ok {
			r.report.Start = &start
			r.noticeMissingStart(now)
		}
	}
}

// HandleBye takes the sender's leave.
func (r *Receiver) HandleBye(now time.Time) {
	if r.byeAt.IsZero() {
		r.byeAt = now
	}
}

// ByeAt returns when the sender said BYE, or zero.
func (r *Receiver) ByeAt() time.Time { return r.byeAt }

// skips gives packets back the sequence numbers that they were written with, where the sender has shortened gaps.
type skips struct {
	total uint32         // what to add to the packets that are being read
	ahead []rtpwire.Skip // announced, and not reached yet
}

// maxSkipsAhead bounds the list. A skip that gives way only leaves its packets with the numbers of the wire.
const maxSkipsAhead = 16

func (s *skips) add(skip rtpwire.Skip) {
	known := s.total
	if n := len(s.ahead); n > 0 {
		known = s.ahead[n-1].Total
	}
	if int32(skip.Total-known) <= 0 {
		return // every report repeats the latest
	}
	if len(s.ahead) == maxSkipsAhead {
		s.ahead = s.ahead[1:]
	}
	s.ahead = append(s.ahead, skip)
}

// restore takes the numbers of the wire in order.
func (s *skips) restore(number uint16) uint16 {
	for len(s.ahead) > 0 && int16(number-s.ahead[0].From) >= 0 {
		s.total = s.ahead[0].Total
		s.ahead = s.ahead[1:]
	}
	return number + uint16(s.total)
}
