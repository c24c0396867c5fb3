package rtpdccp

import (
	"encoding/binary"
	"time"

	"github.com/pion/rtcp"

	"github.com/dccpmedia/dccpmedia/internal/tick"
)

// ntpTime is seconds since 1900, in fixed point with 32 bits of fraction.
type ntpTime uint64

func toNTP(t time.Time) ntpTime {
	const unixEpoch = 2_208_988_800
	return ntpTime(t.Unix()+unixEpoch)<<32 | ntpTime(t.Nanosecond())<<32/1e9
}

func (t ntpTime) sub(u ntpTime) time.Duration {
	return time.Duration(tick.Rescale(int64(t-u), 1<<32, int64(time.Second)))
}

// streamStart is this project's addition to a sender report, in an APP packet that
// other receivers ignore. A report lines streams up with each other, but says
// neither where the sender's time line has its zero nor which packet was the first,
// and shed frames leave no gap to count.
//
//	first sequence number (2)   zero (2)   position (8)   frames shed so far (4)
type streamStart struct {
	firstSeq uint16
	position int64 // the PTS of the report's RTP timestamp, in ticks
	shed     uint32
}

const streamStartName = "DMST"

func (s streamStart) packet(ssrc uint32) *rtcp.ApplicationDefined {
	data := binary.BigEndian.AppendUint32(nil, uint32(s.firstSeq)<<16)
	data = binary.BigEndian.AppendUint64(data, uint64(s.position))
	return &rtcp.ApplicationDefined{SSRC: ssrc, Name: streamStartName, Data: binary.BigEndian.AppendUint32(data, s.shed)}
}

func parseStreamStart(p *rtcp.ApplicationDefined) *streamStart {
	if p.Name != streamStartName || p.SubType != 0 || len(p.Data) < 16 {
		return nil
	}
	return &streamStart{binary.BigEndian.Uint16(p.Data), int64(binary.BigEndian.Uint64(p.Data[4:])), binary.BigEndian.Uint32(p.Data[12:])}
}

// position returns the place of a source's RTP timestamp on the session's time
// line, in ticks. Without the sender's word, zero is the first timestamp that any
// stream asks about; without a report, arrival times stand in for the sender's clock.
func (s *Session) position(src *source, timestamp, clockRate uint32) int64 {
	r := &src.report
	since := int64(int32(timestamp - r.rtp))
	switch {
	case r.start != nil:
		return r.start.position + since
	case r.at.IsZero():
		if s.firstArrival.IsZero() {
			s.firstArrival = src.firstArrival
		}
		return tick.Count(src.firstArrival.Sub(s.firstArrival), clockRate)
	}
	if s.origin == 0 {
		s.origin = r.ntp + ntpTime(tick.Rescale(since, int64(clockRate), 1<<32))
	}
	return tick.Count(r.ntp.sub(s.origin), clockRate) + since
}
