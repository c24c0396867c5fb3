package rtpdccp

import (
	"math"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/pion/rtcp"

	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
)

// traffic counts the bytes that a bundle has sent and received since its last round of reports.
type traffic struct{ media, reports atomic.Int64 }

// A reportSchedule spaces a bundle's rounds of reports, in which each stream sends one compound packet.
type reportSchedule struct {
	traffic              *traffic
	lastRound, nextRound time.Time
	quickRoundsLeft      int
	owing                map[*Stream]bool // the streams that have not yet reported in this round
}

const (
	// A receiver needs a sender report to place the first frame. So the report that introduces a stream is
	// followed by quickRounds more, in case it is lost.
	quickRounds   = 2
	quickInterval = 100 * time.Millisecond

	minReportInterval = time.Second
	rtcpShare         = 0.05 // of the session's bandwidth (RFC 3550 §6.2)
)

func (s *reportSchedule) init(now time.Time, t *traffic) {
	*s = reportSchedule{traffic: t, lastRound: now, nextRound: now.Add(minReportInterval), owing: map[*Stream]bool{}}
}

// advance begins a round if one is due, and returns the time of the next.
func (s *reportSchedule) advance(now time.Time, streams []*Stream) time.Time {
	if now.Before(s.nextRound) {
		return s.nextRound
	}
	clear(s.owing)
	for _, st := range streams {
		s.owing[st] = true
	}
	interval := s.interval(now)
	if s.quickRoundsLeft > 0 {
		s.quickRoundsLeft--
		interval = quickInterval
	}
	s.lastRound = now
	s.nextRound = now.Add(interval)
	return s.nextRound
}

// interval follows RFC 3550 §6.3.1, with the media's measured rate for the session's bandwidth. It starts the
// count of traffic anew.
func (s *reportSchedule) interval(now time.Time) time.Duration {
	media, reports := float64(s.traffic.media.Swap(0)), float64(s.traffic.reports.Swap(0))
	seconds := rtpwire.MaxReportInterval.Seconds()
	if media > 0 {
		seconds = min(seconds, now.Sub(s.lastRound).Seconds()*reports/(rtcpShare*media))
	}
	seconds = max(seconds, minReportInterval.Seconds())
	seconds *= (0.5 + rand.Float64()) / (math.E - 1.5)
	return time.Duration(seconds * float64(time.Second))
}

func (s *reportSchedule) owes(st *Stream) bool { return s.owing[st] }

// sent follows each report, whatever it was sent for.
func (s *reportSchedule) sent(now time.Time, st *Stream, introduces bool) {
	delete(s.owing, st)
	if introduces {
		s.nextRound = now.Add(quickInterval)
		s.quickRoundsLeft = quickRounds - 1
	}
}

// compoundPacket returns the stream's RTCP (RFC 3550 §6.1), which speaks for its repairs too (RFC 4588 §6).
func (st *Stream) compoundPacket(now time.Time, bye bool) ([]byte, error) {
	sent := st.out.report(now)
	blocks, feedback := st.in.report(now, st.ssrc)

	var packets []rtcp.Packet
	if sent.Media != nil {
		sent.Media.Reports = blocks
		packets = append(packets, sent.Media)
	} else {
		packets = append(packets, &rtcp.ReceiverReport{SSRC: st.ssrc, Reports: blocks})
	}
	sources := []uint32{st.ssrc}
	if sent.Repairs != nil {
		packets = append(packets, sent.Repairs)
		sources = append(sources, sent.Repairs.SSRC)
	}
	packets = append(packets, st.description(sources...))
	packets = append(packets, sent.App...)
	packets = append(packets, feedback...)
	if bye {
		packets = append(packets, &rtcp.Goodbye{Sources: sources})
	}
	return rtcp.Marshal(packets)
}

// sdesMID is the SDES item that names a source's media section (RFC 9143 §15.1).
const sdesMID rtcp.SDESType = 15

// description says whose the given SSRCs of the stream are, and which section they belong to.
func (st *Stream) description(sources ...uint32) *rtcp.SourceDescription {
	items := []rtcp.SourceDescriptionItem{{Type: rtcp.SDESCNAME, Text: st.session.cname}}
	if state := st.section.state.Load(); state.MID != "" && state.midExtension != 0 {
		items = append(items, rtcp.SourceDescriptionItem{Type: sdesMID, Text: state.MID})
	}
	description := &rtcp.SourceDescription{}
	for _, ssrc := range sources {
		description.Chunks = append(description.Chunks, rtcp.SourceDescriptionChunk{Source: ssrc, Items: items})
	}
	return description
}
