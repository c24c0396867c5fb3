package rtpdccp

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"time"
)

// section is a Media in a running session.
type section struct {
	Media
	link *link

	// The codecs last used in each direction, which outlive a hold.
	sent     Codec
	received []Codec
	// During a hold, packets that were already on their way count until then.
	receiveUntil time.Time
	removedAt    time.Time
}

func (m *section) removed() bool { return !m.removedAt.IsZero() }

// codec returns what a payload type means, or nil if the peer may not send it.
func (m *section) codec(now time.Time, payloadType uint8) *Codec {
	return m.findCodec(now, func(c *Codec) bool { return c.PayloadType == payloadType })
}

// repairedCodec returns the codec that a payload type carries the repairs of, or nil.
func (m *section) repairedCodec(now time.Time, payloadType uint8) *Codec {
	return m.findCodec(now, func(c *Codec) bool { return c.RepairType == payloadType && payloadType != 0 })
}

func (m *section) findCodec(now time.Time, test func(*Codec) bool) *Codec {
	if len(m.Receive) > 0 || now.Before(m.receiveUntil) {
		for i := range m.received {
			if test(&m.received[i]) {
				return &m.received[i]
			}
		}
	}
	return nil
}

// Update makes media the session's sections, as after a further offer and answer.
//
// A section goes on, with its streams, if its MID, Kind and encodings are as
// before. Its connection may change, and a direction without a codec is on hold. Any
// other section is new and gets a new stream. The streams of a section that is left
// out send what is queued and say BYE; reading them ends with io.EOF. A connection
// that is no longer used is closed after Config.Linger.
//
// The session owns the new connections from then on, unless Update fails.
func (s *Session) Update(media ...Media) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed || len(s.links) > 0 && s.all(func(l *link) bool { return l.err != nil }) {
		return net.ErrClosed
	}
	for i, m := range media {
		if err := s.check(&m, media[:i]); err != nil {
			return fmt.Errorf("rtpdccp: media %q: %w", m.MID, err)
		}
	}

	now, old := time.Now(), s.sections
	s.sections = nil
	for _, m := range media {
		var sec *section
		if i := slices.IndexFunc(old, func(o *section) bool { return o.continuesAs(&m) }); i >= 0 {
			sec = old[i]
			old = slices.Delete(old, i, i+1)
			sec.set(now, m, s.linkFor(&m))
		} else {
			sec = &section{}
			sec.set(now, m, s.linkFor(&m))
			sec.addStream()
		}
		s.sections = append(s.sections, sec)
	}
	for _, sec := range old {
		sec.removedAt = now
	}
	s.sweep(now)
	return nil
}

func (s *Session) check(m *Media, earlier []Media) error {
	const maxMID = 255 // what an SDES item holds
	switch {
	case m.Conn == nil:
		return errors.New("it has no Conn")
	case m.RTCP == m.Conn:
		return errors.New("leave RTCP nil for it to share Conn")
	case len(m.MID) > maxMID:
		return fmt.Errorf("its MID is over %d bytes", maxMID)
	case m.MID != "" && slices.ContainsFunc(earlier, func(e Media) bool { return e.MID == m.MID }):
		return errors.New("two sections have this MID")
	case slices.ContainsFunc(earlier, func(e Media) bool { return m.clashes(e.Conn, e.RTCP) }),
		slices.ContainsFunc(s.links, func(l *link) bool { return m.clashes(l.conn, l.rtcp) }):
		return errors.New("sections that share a connection must share both Conn and RTCP")
	}
	codecs := m.Receive
	if m.Send != nil {
		codecs = append(slices.Clip(codecs), *m.Send)
	}
	for _, c := range codecs {
		if c.ClockRate == 0 {
			return fmt.Errorf("codec %q has no clock rate", c.Name)
		}
		for _, t := range []uint8{c.PayloadType, c.RepairType} {
			if t > 127 || t >= 64 && t < 96 {
				return fmt.Errorf("payload type %d could be taken for RTCP", t)
			}
		}
		if c.RepairType == 0 && s.cfg.Lossless {
			return fmt.Errorf("codec %q has no RepairType, so the session cannot be lossless", c.Name)
		}
		if c.RepairType != 0 && c.RepairType == c.PayloadType {
			return fmt.Errorf("codec %q has one payload type for itself and its repairs", c.Name)
		}
	}
	return nil
}

// clashes reports whether m uses one of a pair of connections in another way.
func (m *Media) clashes(conn, rtcp Conn) bool {
	if m.Conn == conn {
		return m.RTCP != rtcp
	}
	return m.Conn == rtcp || m.RTCP != nil && (m.RTCP == conn || m.RTCP == rtcp)
}

func (m *section) continuesAs(next *Media) bool {
	alike := func(a, b *Codec) bool { return strings.EqualFold(a.Name, b.Name) && a.ClockRate == b.ClockRate }
	return m.MID == next.MID && m.Kind == next.Kind &&
		(next.Send == nil || m.sent.ClockRate == 0 || alike(&m.sent, next.Send)) &&
		(len(next.Receive) == 0 || len(m.received) == 0 || alike(&m.received[0], &next.Receive[0]))
}

// set gives the section and its streams their new description, on l.
func (m *section) set(now time.Time, next Media, l *link) {
	newFormat := next.Send != nil && *next.Send != m.sent
	if newFormat {
		m.sent = *next.Send
	}
	sendHeld, receiveHeld := m.Send != nil && next.Send == nil, len(m.Receive) > 0 && len(next.Receive) == 0
	if len(next.Receive) > 0 {
		m.received = slices.Clone(next.Receive)
	} else if len(m.Receive) > 0 {
		m.receiveUntil = now.Add(l.session.cfg.Linger)
	}
	m.Media, m.link = next, l
	for _, st := range l.session.streams {
		if st.media != m {
			continue
		}
		if codec := m.sent; newFormat {
			st.sendFormat = sync.OnceValues(codec.format)
		}
		if sendHeld {
			st.out.window.held = true
			st.out.gate.shut = st.out.gate.shut || st.out.mode == sendsFrames && !l.session.cfg.Lossless
			st.out.gate.mayRetry = false
		}
		if receiveHeld {
			st.onHold, st.quietSince = !l.session.cfg.Lossless, now
		} else if st.onHold && len(next.Receive) > 0 {
			st.endHold()
		}
		if st.link != l {
			st.moveTo(now, l)
		}
	}
}

// moveTo leaves the source known to the old link too, for packets on their way.
func (st *Stream) moveTo(now time.Time, l *link) {
	old := st.link
	old.streams = slices.DeleteFunc(old.streams, func(other *Stream) bool { return other == st })
	old.queued -= st.out.queuedPackets
	st.link, l.streams, l.queued, l.serial = l, append(l.streams, st), l.queued+st.out.queuedPackets, max(l.serial, old.serial)
	if st.source != nil {
		l.sources[st.source.ssrc] = st.source
	}
	st.out.reported, st.reporter.owed = false, true
	l.reports.hurry(now)
}

func (s *Session) linkFor(m *Media) *link {
	if i := slices.IndexFunc(s.links, func(l *link) bool { return l.conn == m.Conn }); i >= 0 {
		return s.links[i]
	}
	l := &link{session: s, conn: m.Conn, rtcp: m.RTCP, sources: map[uint32]*source{}}
	l.work.L, l.room.L = &s.mu, &s.mu
	s.links = append(s.links, l)
	l.observe(time.Now())
	s.run(l.fateLoop)
	for _, ln := range l.lanes() {
		l.reading++
		s.run(ln.readLoop)
		s.run(ln.writeLoop)
	}
	return l
}

// sweep follows an Update: it forgets what earlier ones left behind, and lets every
// loop and caller see the change.
func (s *Session) sweep(now time.Time) {
	removed := func(st *Stream) bool { return st.media.removed() }
	s.streams, s.arrivals = slices.DeleteFunc(s.streams, removed), slices.DeleteFunc(s.arrivals, removed)
	gone := func(st *Stream) bool {
		return st != nil && st.reporter.saidBye && removed(st) && now.Sub(st.media.removedAt) > s.cfg.Latency
	}
	for ssrc, st := range s.senders {
		if gone(st) {
			if delete(s.senders, ssrc); s.chain != nil {
				s.run(st.unbind())
			}
		}
	}
	for _, l := range s.links {
		for _, st := range l.streams {
			if gone(st) && st.budget != nil {
				*st.budget -= st.held
				st.budget = nil
			}
		}
		l.streams = slices.DeleteFunc(l.streams, gone)
		maps.DeleteFunc(l.sources, func(_ uint32, src *source) bool {
			return gone(src.stream) || src.original != nil && gone(src.original.stream) || src.stream == nil && !src.byeAt.IsZero() && now.Sub(src.byeAt) > s.cfg.Linger
		})
		if slices.ContainsFunc(s.sections, func(m *section) bool { return m.link == l }) {
			l.idleSince = time.Time{}
		} else if l.idleSince.IsZero() {
			l.idleSince = now
		}
		l.retryEarly()
		l.wakeAll()
	}
	s.links = slices.DeleteFunc(s.links, func(l *link) bool { return l.reading == 0 && !l.idleSince.IsZero() })
}
