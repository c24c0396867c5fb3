package rtpdccp

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/pion/rtcp"

	"github.com/dccpmedia/dccpmedia/internal/tick"
)

// reportTimer spaces a link's rounds of reports, in which each stream sends one
// compound packet.
type reportTimer struct {
	next, last  time.Time
	quick       int // rounds that are still to follow each other closely
	mediaBytes  int // sent and received since the last round
	reportBytes int // likewise
}

// reporter is a stream's part in the rounds.
type reporter struct {
	owed, saidBye bool
}

const (
	// A receiver needs a sender report to place the first frame, so when a stream
	// starts, its report is repeated in case it is lost.
	quickRounds   = 2
	quickInterval = 100 * time.Millisecond

	minInterval = time.Second
	maxInterval = 5 * time.Second
	rtcpShare   = 0.05 // of the session's bandwidth (RFC 3550 §6.2)
)

func (t *reportTimer) hurry(now time.Time) { t.next, t.quick = now.Add(quickInterval), quickRounds-1 }

// restart sets the next round as in RFC 3550 §6.3.1, with the media's measured
// rate for the session's bandwidth.
func (t *reportTimer) restart(now time.Time) {
	interval := maxInterval.Seconds()
	if t.mediaBytes > 0 {
		interval = min(interval, now.Sub(t.last).Seconds()*float64(t.reportBytes)/(rtcpShare*float64(t.mediaBytes)))
	}
	interval = max(interval, minInterval.Seconds()) * (0.5 + rand.Float64()) / (math.E - 1.5)
	*t = reportTimer{next: now.Add(time.Duration(interval * float64(time.Second))), last: now, quick: t.quick}
	if t.quick > 0 {
		t.next, t.quick = now.Add(quickInterval), t.quick-1
	}
}

// dueReport returns a stream that should send its report now, or nil.
func (l *link) dueReport(now time.Time) *Stream {
	if l.reports.next.IsZero() {
		l.reports.next, l.reports.last = now.Add(minInterval), now
	}
	round := !now.Before(l.reports.next)
	if round {
		l.reports.restart(now)
	}
	var due *Stream
	for _, st := range l.streams {
		r := &st.reporter
		r.owed = r.owed || round
		if due == nil && !r.saidBye && (r.owed || st.leaving() || !st.feedback.due.IsZero() && !now.Before(st.feedback.due)) {
			due = st
		}
	}
	return due
}

// leaving reports whether it is time for BYE, which must follow the last media.
func (st *Stream) leaving() bool {
	return st.session.closed && st.link.queued == 0 && st.link.drained() || st.media.removed() && st.drained()
}

// appendReport writes a stream's compound packet (RFC 3550 §6.1), which speaks for its
// repairs too (RFC 4588 §6).
func (st *Stream) appendReport(now time.Time, b []byte) ([]byte, error) {
	var blocks []rtcp.ReceptionReport
	if original := st.source; original != nil {
		for _, src := range []*source{original, original.repairs} {
			if src != nil && int64(src.packets) > src.receivedPrior {
				blocks = append(blocks, src.receptionReport(now))
			}
		}
	}
	out, sources := &st.out, []uint32{st.ssrc}
	packets := []rtcp.Packet{&rtcp.ReceiverReport{SSRC: st.ssrc, Reports: blocks}}
	ticks := tick.Count(now.Sub(out.anchorAt), st.media.sent.ClockRate)
	senderReport := func(ssrc uint32, count, size uint64, blocks []rtcp.ReceptionReport) rtcp.Packet {
		return &rtcp.SenderReport{
			SSRC: ssrc, NTPTime: uint64(toNTP(now)), RTPTime: out.anchor + uint32(ticks),
			PacketCount: uint32(count), OctetCount: uint32(size), Reports: blocks,
		}
	}
	if out.mode != sendsNothing {
		packets[0] = senderReport(st.ssrc, out.packets, out.bytes, blocks)
	}
	if r := &out.repairs; r.packets > 0 {
		packets, sources = append(packets, senderReport(st.repairSSRC(), r.packets, r.bytes, nil)), append(sources, st.repairSSRC())
	}
	packets = append(packets, st.description())
	if out.mode == sendsFrames {
		packets = append(packets, streamStart{out.first, ticks, uint32(out.shedder.frames)}.packet(st.ssrc))
	}
	if out.wire.skipped > 0 {
		packets = append(packets, out.wire.packet(st.ssrc))
	}
	packets = st.appendFeedback(now, packets)
	if st.reporter = (reporter{saidBye: st.leaving()}); st.reporter.saidBye {
		packets = append(packets, &rtcp.Goodbye{Sources: sources})
	}
	compound, err := rtcp.Marshal(packets)
	st.link.reports.reportBytes += len(compound)
	return append(b, compound...), err
}

// receiveRTCP reports whether b was well formed.
func (l *link) receiveRTCP(now time.Time, b []byte) bool {
	packets, err := rtcp.Unmarshal(b)
	if err != nil {
		return false
	}
	l.reports.reportBytes += len(b)
	l.observe(now)
	for _, packet := range packets {
		switch p := packet.(type) {
		case *rtcp.SenderReport:
			l.receiveBlocks(p.Reports)
			if src := l.source(p.SSRC); src != nil && (src.report.at.IsZero() || ntpTime(p.NTPTime).sub(src.report.ntp) >= 0) {
				src.report = senderReport{at: now, ntp: ntpTime(p.NTPTime), rtp: p.RTPTime, packets: p.PacketCount}
			}
		case *rtcp.ReceiverReport:
			l.receiveBlocks(p.Reports)
		case *rtcp.SourceDescription:
			l.receiveDescription(p)
		case *rtcp.ApplicationDefined:
			if p.Name == receiptName {
				l.receiveReceipt(now, p)
			} else if src := l.sources[p.SSRC]; src != nil && p.Name == skipName {
				src.skips.hear(p)
			} else if src != nil && src.report.at.Equal(now) && src.report.start == nil {
				if src.report.start = parseStreamStart(p); src.stream != nil {
					src.stream.missStart(now)
				}
			}
		case *rtcp.ExtendedReport:
			l.receiveXR(now, p)
		case *rtcp.TransportLayerNack:
			l.receiveNACK(now, p)
		case *rtcp.PictureLossIndication:
			if st := l.session.senders[p.MediaSSRC]; st != nil {
				st.passKeyRequest()
			}
		case *rtcp.FullIntraRequest:
			l.receiveFIR(p)
		case *rtcp.Goodbye:
			for _, ssrc := range p.Sources {
				if src := l.sources[ssrc]; src != nil && src.byeAt.IsZero() {
					src.byeAt = now
				}
			}
		}
	}
	for _, st := range l.streams {
		st.readable.Broadcast()
	}
	return true
}

func (l *link) receiveBlocks(blocks []rtcp.ReceptionReport) {
	for _, block := range blocks {
		for _, st := range l.streams {
			if st.ssrc == block.SSRC {
				st.out.reported = true
				if seq, known := st.out.wire.number(uint16(block.LastSequenceNumber)); known && seq <= st.out.wire.last {
					st.out.wire.arrived = max(st.out.wire.arrived, seq)
				}
				st.out.peerLost = uint64(max(int32(block.TotalLost<<8)>>8, 0)) // 24 bits, signed
			}
		}
	}
}
