package rtpdccp

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"time"
)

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
	now := time.Now()
	if err := s.replaceSections(now, media); err != nil {
		return err
	}
	// A router's lock comes before the session's.
	for _, b := range s.currentBundles() {
		b.router.update(now)
		b.wakeAll()
	}
	return nil
}

func (s *Session) replaceSections(now time.Time, media []Media) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed.Load() || len(s.bundles) > 0 && s.allBundlesEnded() {
		return net.ErrClosed
	}
	for i := range media {
		if err := s.check(&media[i], media[:i]); err != nil {
			return fmt.Errorf("rtpdccp: media %q: %w", media[i].MID, err)
		}
	}

	known := len(s.bundles)
	unmatched := s.sections
	s.sections = nil
	for _, m := range media {
		b := s.bundleFor(&m)
		i := slices.IndexFunc(unmatched, func(sec *section) bool { return sec.state.Load().continuesAs(&m) })
		if i < 0 {
			s.sections = append(s.sections, s.newSection(now, m, b))
			continue
		}
		sec := unmatched[i]
		unmatched = slices.Delete(unmatched, i, i+1)
		s.setState(sec, sec.state.Load().next(now, m, b))
		s.sections = append(s.sections, sec)
	}
	for _, sec := range unmatched {
		state := *sec.state.Load()
		state.removedAt = now
		s.setState(sec, &state)
	}
	// Only now do the new bundles have the streams that their first packets are for.
	for _, b := range s.bundles[known:] {
		b.start()
	}
	s.forgetRemovedStreams(now)
	s.markIdleBundles(now)
	if s.updated != nil {
		close(s.updated)
		s.updated = nil
	}
	return nil
}

// Updated returns a channel that the next Update closes. Get it before Streams, so as to miss no change.
func (s *Session) Updated() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.updated == nil {
		s.updated = make(chan struct{})
	}
	return s.updated
}

// check says why m cannot follow the earlier sections of an update, if it cannot.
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
		slices.ContainsFunc(s.bundles, func(b *bundle) bool { return m.clashes(b.conn, b.rtcpConn) }):
		return errors.New("sections that share a connection must share both Conn and RTCP")
	}
	codecs := m.Receive
	if m.Send != nil {
		codecs = append(slices.Clip(codecs), *m.Send)
	}
	for _, c := range codecs {
		if err := s.cfg.checkCodec(c); err != nil {
			return err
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

func (s *Session) bundleFor(m *Media) *bundle {
	if i := slices.IndexFunc(s.bundles, func(b *bundle) bool { return b.conn == m.Conn }); i >= 0 {
		return s.bundles[i]
	}
	b := newBundle(s, m.Conn, m.RTCP)
	s.bundles = append(s.bundles, b)
	return b
}

func (s *Session) newSection(now time.Time, m Media, b *bundle) *section {
	sec := &section{}
	sec.state.Store(sectionState{}.next(now, m, b))
	s.addStream(sec, nil)
	return sec
}

// setState changes a section and its streams. The router goes by the section's own state, so that changes
// last, when the streams are ready for its packets.
func (s *Session) setState(sec *section, state *sectionState) {
	from := sec.state.Load().bundle
	for _, st := range s.streams {
		if st.section != sec {
			continue
		}
		st.out.setState(state)
		st.in.setState(state)
		if state.bundle != from {
			from.remove(st)
			state.bundle.add(st)
		}
	}
	sec.state.Store(state)
}

// forgetRemovedStreams takes the streams of removed sections from the application's view, and lets go of those
// that an earlier update removed.
func (s *Session) forgetRemovedStreams(now time.Time) {
	removed := func(st *Stream) bool { return st.section.state.Load().removed() }
	s.streams = slices.DeleteFunc(s.streams, removed)
	s.unaccepted = slices.DeleteFunc(s.unaccepted, removed)

	bySSRC := maps.Clone(*s.bySSRC.Load())
	for ssrc, st := range bySSRC {
		if !st.isGone(now) {
			continue
		}
		delete(bySSRC, ssrc)
		st.section.state.Load().bundle.remove(st)
		st.in.share.release()
		if s.chain != nil {
			s.spawn(st.interceptors.unbind)
		}
	}
	s.bySSRC.Store(&bySSRC)
}

// markIdleBundles starts the wait after which a bundle without sections closes, and forgets those that have.
func (s *Session) markIdleBundles(now time.Time) {
	for _, b := range s.bundles {
		inUse := slices.ContainsFunc(s.sections, func(sec *section) bool { return sec.state.Load().bundle == b })
		if inUse {
			b.idleSince.Store(nil)
		} else {
			b.idleSince.CompareAndSwap(nil, &now)
		}
	}
	s.bundles = slices.DeleteFunc(s.bundles, func(b *bundle) bool { return b.readers == 0 && b.isIdle() })
}
