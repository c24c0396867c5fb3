package gateway

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/whip"
)

// A peer is a publisher's or a subscriber's place in the server, from its offer to its end.
type peer struct {
	id     string // in its URL, and so not to be guessed
	role   Role
	stream *stream // a publisher's changes, under the server's lock, if it takes over with other tracks
	leg    leg     // a publisher's, once it has connected; under the server's lock
	ctx    context.Context
	end    context.CancelFunc
	gone   chan struct{} // closed once its place is free

	// From its answer on, under the server's lock.
	ice      *iceSession
	warnings []string
}

var errClosing = refuse(http.StatusServiceUnavailable, "the gateway is shutting down")

// newPeer registers a peer, which must later be released. It runs under the lock.
func (s *Server) newPeer(parent context.Context, r Role, st *stream) *peer {
	p := &peer{id: rand.Text(), role: r, stream: st, gone: make(chan struct{})}
	p.ctx, p.end = context.WithCancel(parent)
	s.peers[p.id] = p
	s.work.Add(1)
	return p
}

// newStream reserves a name for a publisher. It runs under the lock.
func (s *Server) newStream(name string) (*stream, error) {
	switch {
	case s.alive.Err() != nil:
		return nil, errClosing
	case s.streams[name] != nil:
		return nil, hasPublisher(name)
	case len(s.streams) >= s.cfg.MaxStreams:
		return nil, atLimit(s.cfg.MaxStreams, "streams")
	}
	st := makeStream(name)
	st.publisher = s.newPeer(s.alive, Publishing, st)
	s.streams[name] = st
	return st, nil
}

func atLimit(limit int, what string) error {
	return refuse(http.StatusServiceUnavailable, "the gateway is at its limit of %d %s", limit, what)
}

func unknownStream(name string) error {
	return refuse(http.StatusNotFound, "nobody publishes the stream %q", name)
}

func isUnknownStream(err error) bool {
	return err != nil && whip.RefusalFor(err).Status == http.StatusNotFound
}

// addSubscriber takes one of the MaxSubscribers places, and starts to pull the stream if it is not here. For a
// viewer, who would rather see quick motion than wait, the pull starts from the last keyframe however old.
func (s *Server) addSubscriber(name string, isViewer bool) (_ *peer, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	st := s.streams[name]
	switch {
	case s.alive.Err() != nil:
		return nil, errClosing
	case st == nil && s.cfg.Upstream == "":
		return nil, unknownStream(name)
	case s.subscriberCount >= s.cfg.MaxSubscribers:
		return nil, atLimit(s.cfg.MaxSubscribers, "subscribers")
	case st == nil:
		st, err = s.newStream(name)
		if err != nil {
			return nil, err
		}
		st.pulled = true
		st.pulledForViewer = isViewer
		go s.pull(st.publisher)
	}
	s.subscriberCount++
	st.subscriberCount++
	return s.newPeer(context.Background(), Watching, st), nil // it ends with its stream
}

// unlist frees a stream's name, under the lock.
func (s *Server) unlist(st *stream) {
	if s.streams[st.name] == st {
		delete(s.streams, st.name)
	}
}

// release frees a peer's place. A pulled stream ends with its last subscriber.
func (s *Server) release(p *peer) {
	p.end()
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.peers, p.id)
	if st := p.stream; p.role == Watching {
		s.subscriberCount--
		st.subscriberCount--
		if st.subscriberCount == 0 && st.pulled {
			s.unlist(st)
			st.publisher.end()
		}
	}
	close(p.gone)
	s.work.Done()
}

// endStream frees the name of a publisher's stream and lets the subscribers finish, unless another has taken
// it over. If the stream never began, those who wait for it get the refusal.
func (s *Server) endStream(p *peer, refusal error) {
	s.mu.Lock()
	st := p.stream
	isDisplaced := st.publisher != p
	if !isDisplaced {
		s.unlist(st)
	}
	s.mu.Unlock()
	if isDisplaced {
		return
	}
	if st.tracks.All() == nil {
		st.err = refusal
		close(st.ready)
	}
	st.finish()
}

// publish answers a publisher's offer, and runs the stream in the background.
func (s *Server) publish(ctx context.Context, name string, who applicant) (*peer, *answer, error) {
	abandoned, decide, err := s.challenge(ctx, name)
	if err != nil {
		return nil, nil, err
	}
	if abandoned != nil {
		defer decide()
		return s.takeOver(ctx, abandoned, who)
	}

	s.mu.Lock()
	st, err := s.newStream(name)
	s.mu.Unlock()
	if err != nil {
		return nil, nil, err
	}
	p := st.publisher
	a, err := who.answer(ctx, nil)
	if err != nil {
		s.endStream(p, unknownStream(name))
		s.release(p)
		return nil, nil, err
	}
	go s.runPublisher(p, a.leg, who.kind, unknownStream(name))
	return p, a, nil
}

// runPublisher serves a publisher to the end. If it does not connect, the subscribers who wait for
// the stream are refused with ifAbsent.
func (s *Server) runPublisher(p *peer, l leg, kind legKind, ifAbsent error) {
	defer s.release(p)
	defer l.close()
	defer s.endStream(p, ifAbsent)
	if err := s.relayLeg(p, l, kind); err != nil && p.stream.tracks.All() != nil {
		s.hold(p)
	}
}

// relayLeg connects a publisher's leg, and relays its frames. It returns nil after an orderly end.
func (s *Server) relayLeg(p *peer, l leg, kind legKind) error {
	sources, err := l.sources(p.ctx)
	if err == nil && len(sources) == 0 {
		err = errors.New("it sends nothing")
	}
	if err != nil {
		s.log.Infof("stream %q: a %s publisher did not connect: %v", p.stream.name, kind, err)
		return err
	}
	s.noteFallback(p.stream, l, "publisher")
	sources = s.feed(p, l, sources)
	if sources == nil {
		return nil
	}
	st := p.stream
	s.log.Infof("stream %q: published over %s, with %s", st.name, kind, codecNames(st.tracks.All()))
	defer context.AfterFunc(p.ctx, l.close)()
	err = st.relay(sources, func(ctx context.Context, gain func(source)) {
		if dccp, ok := l.(*dccpLeg); ok {
			dccp.followNewSources(ctx, func(src source) {
				s.log.Warnf("stream %q: gained %s, which WebRTC and HTTP subscribers get only if they call again",
					st.name, src.track().name())
				gain(src)
			})
		}
	})
	err = cmp.Or(err, l.failure())

	s.mu.Lock()
	isDisplaced := st.publisher != p
	s.mu.Unlock()
	st.interrupted.Store(err != nil || isDisplaced)
	if err != nil {
		s.log.Warnf("stream %q: the publisher broke off: %v", st.name, err)
	} else if !isDisplaced {
		s.log.Infof("stream %q: ended after %d frames", st.name, st.frames.Load())
	}
	return err
}

// admitSubscriber gives a subscriber its place, and waits for the stream's tracks to be known.
func (s *Server) admitSubscriber(ctx context.Context, name string, isViewer bool) (*peer, error) {
	p, err := s.addSubscriber(name, isViewer)
	if err != nil {
		return nil, err
	}
	select {
	case <-p.stream.ready:
		err = p.stream.err
	case <-ctx.Done():
		err = refuse(http.StatusGatewayTimeout, "the source of the stream %q has not connected", name)
	}
	if err != nil {
		s.release(p)
		return nil, err
	}
	return p, nil
}

// subscribe answers a subscriber's offer, and serves it in the background.
func (s *Server) subscribe(ctx context.Context, name string, who applicant) (*peer, *answer, error) {
	p, err := s.admitSubscriber(ctx, name, who.start == byFastForward)
	if err != nil {
		return nil, nil, err
	}
	a, err := who.answer(ctx, p.stream.tracks.All())
	if err != nil {
		s.release(p)
		return nil, nil, err
	}
	go s.runSubscriber(p, a.leg, who)
	return p, a, nil
}

func (s *Server) runSubscriber(p *peer, l leg, who applicant) {
	st := p.stream
	defer s.release(p)
	stopWatching := context.AfterFunc(s.alive, p.end) // a shutdown does not wait for a handshake
	sinks, err := l.sinks(p.ctx)
	stopWatching()
	if err != nil {
		s.log.Infof("stream %q: a %s subscriber did not connect: %v", st.name, who.kind, err)
		l.close()
		return
	}
	s.noteFallback(st, l, "subscriber")
	hangUp := sync.OnceFunc(func() {
		if st.brokeOff() {
			s.cutOff.add(p.id)
			l.breakOff()
		}
		l.close()
	})
	defer hangUp()
	go supervise(p, l, hangUp)
	sub := newSubscriber(st, who.kind, sinks)
	sub.start = who.start
	sub.takeUp = func() { s.offerNewTracks(p.ctx, sub, l) }
	s.join(sub)
	err = sub.run(p.ctx)
	if errors.Is(err, net.ErrClosed) {
		err = nil
	}
	s.leave(sub, err)
}

func (s *Server) join(sub *subscriber) {
	sub.stream.join(sub)
	s.log.Infof("stream %q: a %s subscriber joined", sub.stream.name, sub.kind)
}

// leave takes a subscriber out of its stream. err is nil unless its own leg has failed.
func (s *Server) leave(sub *subscriber, err error) {
	st := sub.stream
	st.leave(sub)
	if err == nil && st.brokeOff() {
		err = errors.New(brokeOffReason)
	}
	written, shed := sub.counts()
	s.log.Infof("stream %q: a %s subscriber left after %d frames, with %d shed: %v",
		st.name, sub.kind, written, shed, cmp.Or(err, errInOrder))
}

// errInOrder stands in the log where a subscriber's error would.
var errInOrder = errors.New("in order")

// supervise ends a subscriber whose leg has ended, or who is stuck in a write when it should end.
func supervise(p *peer, l leg, hangUp func()) {
	defer hangUp()
	defer p.end()
	select {
	case <-l.done():
	case <-p.ctx.Done():
	case <-p.stream.ended:
		select {
		case <-p.ctx.Done():
		case <-time.After(linger):
		}
	}
}
