package gateway

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/splice"
)

// A stream can outlive its publisher. One that has failed holds the stream for Config.Grace, and one
// that is silent gives way to a challenger: a new publisher who has shown the token.

func hasPublisher(name string) error {
	return refuse(http.StatusConflict, "the stream %q already has a publisher", name)
}

// challenge returns the stream of that name if its publisher does not answer, or nil if there is no such
// stream. The stream does not end for its publisher's failure until decide is called.
func (s *Server) challenge(ctx context.Context, name string) (_ *stream, decide func(), _ error) {
	s.mu.Lock()
	st := s.streams[name]
	if st == nil {
		s.mu.Unlock()
		return nil, nil, nil
	}
	holder := st.publisher.leg
	if st.pulled || holder == nil || st.challenged != nil {
		s.mu.Unlock()
		return nil, nil, hasPublisher(name)
	}
	decided := make(chan struct{})
	st.challenged = decided
	s.mu.Unlock()

	decide = func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		st.challenged = nil
		close(decided)
	}
	// A probe that was cut short proves nothing.
	if holder.answers(ctx) || ctx.Err() != nil {
		decide()
		return nil, nil, hasPublisher(name)
	}
	return st, decide, nil
}

// takeOver answers a challenger's offer, and only then displaces the stream's publisher. So an offer
// that is refused disturbs nothing.
func (s *Server) takeOver(ctx context.Context, st *stream, who applicant) (*peer, *answer, error) {
	a, err := who.answer(ctx, nil)
	if err != nil {
		return nil, nil, err
	}
	p, displaced, err := s.succeed(st)
	if err != nil {
		a.close()
		return nil, nil, err
	}
	go func() {
		if displaced != nil {
			s.log.Infof("stream %q: a new %s publisher takes over from a silent one", st.name, who.kind)
			s.dismiss(displaced)
		}
		s.runPublisher(p, a.leg, who.kind, unknownStream(st.name))
	}()
	return p, a, nil
}

// dismiss ends a displaced publisher, and waits so that its last frames come before its successor's first.
func (s *Server) dismiss(p *peer) {
	s.mu.Lock()
	l := p.leg
	s.mu.Unlock()
	l.abort()
	p.end()
	<-p.gone
}

// succeed returns the stream's next publisher. If the stream has ended meanwhile, it begins another.
func (s *Server) succeed(st *stream) (next, displaced *peer, _ error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.streams[st.name] != st || s.alive.Err() != nil {
		fresh, err := s.newStream(st.name)
		if err != nil {
			return nil, nil, err
		}
		return fresh.publisher, nil, nil
	}
	displaced = st.publisher
	st.publisher = s.newPeer(s.alive, Publishing, st)
	return st.publisher, displaced, nil
}

const tracksDiffer = "stream %q: the new publisher's tracks differ, so the subscribers must call again"

// feed makes a connected publisher's sources those of its stream, and returns them in the order of the
// stream's tracks. If they do not fit an earlier publisher's, the subscribers could not play them. Then that
// stream ends, and p has a new one, or if it pulls gets no sources.
func (s *Server) feed(p *peer, l leg, sources []source) []source {
	st := p.stream
	ordered, fits := inOrderOf(st.tracks.All(), sources)
	s.mu.Lock()
	defer s.mu.Unlock()
	p.leg = l
	switch {
	case st.tracks.All() == nil:
		st.begin(sources)
	case fits:
		st.resume()
		return ordered
	case st.pulled:
		s.log.Warnf(tracksDiffer, st.name)
		return nil // the first subscriber to call again pulls the new tracks
	default:
		s.log.Warnf(tracksDiffer, st.name)
		p.stream = makeStream(st.name)
		p.stream.publisher = p
		p.stream.begin(sources)
		st.finish()
		if s.streams[st.name] == st {
			s.streams[st.name] = p.stream
		}
	}
	return sources
}

// inOrderOf gives each track a source that can carry it on, and reports whether all have one and none is over.
func inOrderOf(tracks []track, sources []source) (ordered []source, fits bool) {
	var earlier, next []codec.SDP
	for _, t := range tracks {
		earlier = append(earlier, t.description())
	}
	for _, src := range sources {
		next = append(next, src.track().description())
	}
	places := splice.Match(earlier, next)
	if len(sources) != len(tracks) || slices.Contains(places, -1) {
		return nil, false
	}
	ordered = make([]source, len(tracks))
	for i, place := range places {
		ordered[place] = sources[i]
	}
	return ordered, true
}

func (t track) description() codec.SDP {
	c := t.codec
	return codec.SDP{Name: c.Name, ClockRate: c.ClockRate, Channels: c.Channels, Parameters: c.Parameters}
}

// goneLeg stands for the leg of a publisher who has failed.
type goneLeg struct{ leg }

func (goneLeg) answers(context.Context) bool { return false }
func (goneLeg) abort()                       {}

// hold keeps a failed publisher's stream until Config.Grace has passed, or p is displaced or ended.
func (s *Server) hold(p *peer) {
	s.mu.Lock()
	p.leg = goneLeg{}
	s.mu.Unlock()
	select {
	case <-time.After(s.cfg.Grace):
	case <-p.ctx.Done():
	}
	// A probe may be what ended the session, and its challenger is still to be answered.
	s.mu.Lock()
	decided := p.stream.challenged
	s.mu.Unlock()
	if decided != nil {
		<-decided
	}
}
