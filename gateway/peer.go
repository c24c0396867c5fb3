package gateway

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"net"
	"net/http"
	"time"
)

// A peer is a publisher's or a subscriber's place in the server, from its offer to its end.
type peer struct {
	id     string // in its URL, and so not to be guessed
	role   role
	stream *stream
	ctx    context.Context
	end    context.CancelFunc
	gone   chan struct{} // closed once its place is free
}

var errClosing = refuse(http.StatusServiceUnavailable, "the gateway is shutting down")

// newPeer runs under the lock. Each peer must be released.
func (s *Server) newPeer(parent context.Context, r role, st *stream) *peer {
	p := &peer{id: rand.Text(), role: r, stream: st, gone: make(chan struct{})}
	p.ctx, p.end = context.WithCancel(parent)
	s.peers[p.id] = p
	s.work.Add(1)
	return p
}

// newStream runs under the lock, and takes a name for a publisher.
func (s *Server) newStream(name string) (*stream, error) {
	switch {
	case s.alive.Err() != nil:
		return nil, errClosing
	case s.streams[name] != nil:
		return nil, refuse(http.StatusConflict, "the stream %q already has a publisher", name)
	case len(s.streams) >= s.cfg.MaxStreams:
		return nil, refuse(http.StatusServiceUnavailable, "the gateway is at its limit of %d streams", s.cfg.MaxStreams)
	}
	st := &stream{name: name, ready: make(chan struct{})}
	st.publisher, s.streams[name] = s.newPeer(s.alive, publishing, st), st
	return st, nil
}

func unknownStream(name string) error {
	return refuse(http.StatusNotFound, "nobody publishes the stream %q", name)
}

// seat takes a place for a subscriber, and starts to pull a stream that is not here.
func (s *Server) seat(name string) (_ *peer, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	st := s.streams[name]
	switch {
	case s.alive.Err() != nil:
		return nil, errClosing
	case st == nil && s.cfg.Upstream == "":
		return nil, unknownStream(name)
	case s.seats >= s.cfg.MaxSubscribers:
		return nil, refuse(http.StatusServiceUnavailable, "the gateway is at its limit of %d subscribers", s.cfg.MaxSubscribers)
	case st == nil:
		if st, err = s.newStream(name); err != nil {
			return nil, err
		}
		st.pulled = true
		go s.pull(st)
	}
	s.seats++
	st.seats++
	return s.newPeer(context.Background(), watching, st), nil // it ends with its stream
}

// unlist frees a stream's name, under the lock.
func (s *Server) unlist(st *stream) {
	if s.streams[st.name] == st {
		delete(s.streams, st.name)
	}
}

func (s *Server) release(p *peer) {
	p.end()
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.peers, p.id)
	if st := p.stream; p.role == watching {
		s.seats--
		if st.seats--; st.seats == 0 && st.pulled {
			s.unlist(st)
			st.publisher.end()
		}
	}
	close(p.gone)
	s.work.Done()
}

// endStream frees the name and lets the subscribers finish. If it never began, why is what
// those who wait for it are told.
func (s *Server) endStream(st *stream, why error) {
	s.mu.Lock()
	s.unlist(st)
	s.mu.Unlock()
	if st.tracks == nil {
		st.err = why
		close(st.ready)
	}
	st.finish()
}

func (s *Server) publish(ctx context.Context, name string, o *offer) (*peer, *answer, error) {
	s.mu.Lock()
	st, err := s.newStream(name)
	s.mu.Unlock()
	if err != nil {
		return nil, nil, err
	}
	a, err := s.answer(ctx, o, nil)
	if err != nil {
		s.endStream(st, unknownStream(name))
		s.release(st.publisher)
		return nil, nil, err
	}
	go s.runPublisher(st, a.leg, o.kind, unknownStream(name))
	return st.publisher, a, nil
}

// runPublisher tells waiting subscribers of a failure to connect with absent.
func (s *Server) runPublisher(st *stream, l leg, kind legKind, absent error) {
	p := st.publisher
	defer s.release(p)
	defer l.close()
	defer s.endStream(st, absent)
	sources, err := l.sources(p.ctx)
	if err == nil && len(sources) == 0 {
		err = errors.New("it sends nothing")
	}
	if err != nil {
		s.log.Infof("stream %q: a %s publisher did not connect: %v", st.name, kind, err)
		return
	}
	st.begin(sources)
	s.log.Infof("stream %q: published over %s, with %s", st.name, kind, codecNames(st.tracks))
	defer context.AfterFunc(p.ctx, l.close)()
	if err := st.relay(sources); err != nil {
		s.log.Warnf("stream %q: the publisher broke off: %v", st.name, err)
	} else {
		s.log.Infof("stream %q: ended after %d frames", st.name, st.frames.Load())
	}
}

func (s *Server) subscribe(ctx context.Context, name string, o *offer) (*peer, *answer, error) {
	p, err := s.seat(name)
	if err != nil {
		return nil, nil, err
	}
	var a *answer
	select {
	case <-p.stream.ready:
		if err = p.stream.err; err == nil {
			a, err = s.answer(ctx, o, p.stream.tracks)
		}
	case <-ctx.Done():
		err = refuse(http.StatusGatewayTimeout, "the source of the stream %q has not connected", name)
	}
	if err != nil {
		s.release(p)
		return nil, nil, err
	}
	if o.kind == overWebRTC && p.stream.bFrames.Load() {
		a.warnings = append(a.warnings, bFrameWarning)
	}
	go s.runSubscriber(p, a.leg, o.kind)
	return p, a, nil
}

func (s *Server) runSubscriber(p *peer, l leg, kind legKind) {
	st := p.stream
	defer s.release(p)
	defer l.close()
	keep := context.AfterFunc(s.alive, p.end) // a shutdown does not wait for a handshake
	sinks, err := l.sinks(p.ctx)
	if keep(); err != nil {
		s.log.Infof("stream %q: a %s subscriber did not connect: %v", st.name, kind, err)
		return
	}
	go s.supervise(p, l)
	sub := newSubscriber(st, kind, sinks)
	st.join(sub)
	s.log.Infof("stream %q: a %s subscriber joined", st.name, kind)
	if err = sub.run(p.ctx); errors.Is(err, net.ErrClosed) {
		err = nil
	}
	st.leave(sub)
	written, shed := sub.counts()
	s.log.Infof("stream %q: a %s subscriber left after %d frames, with %d shed: %v", st.name, kind, written, shed, cmp.Or(err, errInOrder))
}

var errInOrder = errors.New("in order")

// supervise ends a subscriber whose leg has ended, or who is stuck in a write when it should end.
func (s *Server) supervise(p *peer, l leg) {
	defer l.close()
	defer p.end()
	select {
	case <-l.done():
	case <-p.ctx.Done():
	case <-p.stream.publisher.gone:
		select {
		case <-p.ctx.Done():
		case <-time.After(linger):
		}
	}
}
