package plainrtp

import (
	"slices"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/media"
	"github.com/dccpmedia/dccpmedia/internal/tick"
)

const (
	// reorderWait is how long a packet waits for those before it. The first waits too,
	// for them and for the sender report that comes to another port.
	reorderWait = 50 * time.Millisecond
	maxHeld     = 1024

	// takeover is how long a sender must be silent before another replaces it.
	takeover = 300 * time.Millisecond
	// maxJump is the furthest that sequence numbers move without a restart.
	maxJump = 3000
)

// source turns the packets of one section into frames.
type source struct {
	section
	index  int
	reader *Reader

	active, saidBye bool
	ssrc            uint32
	heardAt         time.Time
	report          *rtcp.SenderReport

	held    []arrival // in sequence order
	next    uint16
	running bool // a packet has been released, so next and the position hold

	timestamp uint32
	position  int64 // of timestamp, in ticks
	parts     [][]byte
	size      int
	damaged   bool // the frame in parts
	needKey   bool
	keyAt     int64 // frames shown before this need pictures that are missing
	warned    bool
}

type arrival struct {
	*rtp.Packet
	at time.Time
}

func (s *source) takeRTCP(p rtcp.Packet) {
	switch p := p.(type) {
	case *rtcp.SenderReport:
		s.report = p
	case *rtcp.Goodbye:
		s.saidBye = s.saidBye || slices.Contains(p.Sources, s.ssrc)
	}
}

// takeRTP reports whether the packet is the sender's.
func (s *source) takeRTP(p *rtp.Packet, at time.Time) bool {
	jump := int(int16(p.SequenceNumber - s.next))
	if !s.active || p.SSRC != s.ssrc || max(jump, -jump) > maxJump {
		if p.PayloadType != s.payloadType || s.active && at.Sub(s.heardAt) < takeover {
			return false
		}
		s.active, s.saidBye, s.running, s.ssrc, s.next, s.held = true, false, false, p.SSRC, p.SequenceNumber, nil
	}
	s.heardAt = at
	i, duplicate := slices.BinarySearchFunc(s.held, p.SequenceNumber, func(a arrival, seq uint16) int { return int(int16(a.SequenceNumber - seq)) })
	if !duplicate && (!s.running || jump >= 0) {
		s.held = slices.Insert(s.held, i, arrival{p, at})
	}
	return true
}

func (s *source) dueAt() time.Time { return s.held[0].at.Add(reorderWait) }

// release takes in the packets that are in order, or have waited long enough.
func (s *source) release(now time.Time) {
	for len(s.held) > 0 {
		p := s.held[0]
		gap := !s.running || p.SequenceNumber != s.next
		if gap && len(s.held) < maxHeld && now.Before(s.dueAt()) {
			return
		}
		if !s.running {
			s.timestamp, s.position, s.parts = p.Timestamp, tick.Count(s.reader.line.place(s, p), s.format.ClockRate), nil
		} else if gap && !s.warned {
			s.warned = true
			s.reader.Warn("packets of the %s track went missing before they reached this end; the frames that need them are left out", s.track.Codec)
		}
		s.held, s.next, s.running = s.held[1:], p.SequenceNumber+1, true
		s.collect(p.Packet, gap)
	}
}

func (s *source) collect(p *rtp.Packet, gap bool) {
	if gap {
		s.damaged, s.needKey = true, true
	}
	if len(p.Payload) == 0 || p.PayloadType != s.payloadType {
		return
	}
	if s.parts != nil && p.Timestamp != s.timestamp {
		s.finish()
		s.damaged = gap
	}
	if s.parts == nil {
		s.damaged = s.damaged && !s.payloads.Begins(p.Payload)
		s.position, s.timestamp, s.size = s.position+int64(int32(p.Timestamp-s.timestamp)), p.Timestamp, 0
	}
	const packetCost = 12
	if s.size += len(p.Payload) + packetCost; s.size > codec.MaxFrame {
		s.damaged = true
	} else {
		s.parts = append(s.parts, p.Payload)
	}
	if s.payloads.Ends(p.Marker) {
		s.finish()
	}
}

func (s *source) finish() {
	frames, err := s.payloads.Depacketize(s.parts)
	if err != nil || s.damaged {
		frames, s.needKey = nil, true
	}
	s.parts, s.damaged = nil, false
	for _, f := range frames {
		position := s.position + f.Offset
		if f.Key && s.needKey {
			s.needKey, s.keyAt = false, position
		}
		if pts := tick.Duration(position, s.format.ClockRate); !s.needKey && (f.Key || position >= s.keyAt) {
			s.reader.frames.Push(media.Frame{Track: s.index, Data: f.Data, PTS: pts, DTS: pts, Key: f.Key})
		}
	}
}

// timeline lines up the sources: by their sender reports, or else by arrival.
type timeline struct {
	zero       time.Time // when the first packet came
	senderZero time.Time // the same by the sender's clock
}

// place returns the time of a source's first packet.
func (l *timeline) place(s *source, p arrival) time.Duration {
	const sameClock = 5 * time.Second
	if l.zero.IsZero() {
		l.zero = p.at
	}
	byArrival := p.at.Sub(l.zero)
	if s.report == nil || s.report.SSRC != p.SSRC {
		return byArrival
	}
	at := tick.FromNTP(s.report.NTPTime).Add(tick.Duration(int64(int32(p.Timestamp-s.report.RTPTime)), s.format.ClockRate))
	if l.senderZero.IsZero() {
		l.senderZero = at.Add(-byArrival)
	}
	if byReport := at.Sub(l.senderZero); (byReport - byArrival).Abs() < sameClock {
		return byReport
	}
	return byArrival
}
