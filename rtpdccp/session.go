package rtpdccp

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/pion/logging"

	"github.com/dccpmedia/dccpmedia/internal/wake"
)

// A Session is the RTP streams of one call, on one or more connections.
type Session struct {
	cfg   Config
	log   logging.LeveledLogger
	cname string
	done  chan struct{}
	chain *chain // nil without interceptors

	// One lock guards the session and all its links, streams and sources.
	mu       sync.Mutex
	changed  sync.Cond // a queue drained, a stream appeared or a link ended
	loops    int       // goroutines that still run
	links    []*link
	sections []*section
	streams  []*Stream
	senders  map[uint32]*Stream // by their own SSRC
	arrivals []*Stream          // wait for AcceptStream
	epoch    time.Time          // when PTS zero is, for the frames that this end sends
	// Where PTS zero is for a peer that does not say: by its clock, or by ours.
	origin       ntpTime
	firstArrival time.Time
	progressAt   time.Time // of the last receipt that confirmed more
	closed       bool
	err          error
}

// NewSession starts a session, with one stream for each of media. It owns their
// connections from then on, unless it fails.
func NewSession(cfg *Config, media ...Media) (*Session, error) {
	s := &Session{cname: rand.Text()[:16], done: make(chan struct{}), senders: map[uint32]*Stream{}}
	s.changed.L = &s.mu
	if cfg != nil {
		s.cfg = *cfg
	}
	s.cfg.Latency = cmp.Or(s.cfg.Latency, 500*time.Millisecond)
	s.cfg.Linger = cmp.Or(s.cfg.Linger, 10*time.Second)
	s.cfg.QueueSize = cmp.Or(s.cfg.QueueSize, 8<<20)
	if s.cfg.LoggerFactory == nil {
		s.cfg.LoggerFactory = logging.NewDefaultLoggerFactory()
	}
	s.log = s.cfg.LoggerFactory.NewLogger("rtp")
	if s.cfg.Latency < 0 || s.cfg.Linger < 0 || s.cfg.QueueSize < 0 {
		return nil, errors.New("rtpdccp: Config.Latency, Linger and QueueSize cannot be negative")
	}
	if len(media) == 0 {
		return nil, errors.New("rtpdccp: a session needs at least one Media")
	}

	if s.cfg.Interceptors != nil {
		var err error
		if s.chain, err = s.newChain(s.cfg.Interceptors); err != nil {
			return nil, fmt.Errorf("rtpdccp: Config.Interceptors: %w", err)
		}
	}
	if err := s.Update(media...); err != nil {
		if s.chain != nil {
			_ = s.chain.Close()
		}
		return nil, err
	}
	return s, nil
}

// run starts one of a link's loops, under the lock.
func (s *Session) run(loop func()) {
	s.loops++
	go func() {
		loop()
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.loops--; s.loops == 0 {
			if s.chain != nil {
				s.closeChain()
			}
			close(s.done)
		}
	}()
}

// Streams returns the present streams, oldest first. A new session has one for each
// Media, in order.
func (s *Session) Streams() []*Stream {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.streams)
}

// AddStream returns a further stream, with its own SSRC, in the same media section
// as like. The peer gets it from AcceptStream.
func (s *Session) AddStream(like *Stream) (*Stream, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch l := like.link; {
	case like.session != s:
		return nil, errors.New("rtpdccp: the stream belongs to another session")
	case len(l.streams) >= maxSources:
		return nil, fmt.Errorf("rtpdccp: at the limit of %d streams on a connection", maxSources)
	case like.writeError() != nil:
		return nil, like.writeError()
	default:
		return like.media.addStream(), nil
	}
}

// AcceptStream waits for the peer to start an SSRC beyond the first of its media
// section. It returns io.EOF when the session has ended.
func (s *Session) AcceptStream(ctx context.Context) (*Stream, error) {
	defer wake.OnDone(ctx, &s.changed)()
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.arrivals) == 0 {
		if s.all(func(l *link) bool { return l.err != nil }) {
			return nil, io.EOF
		}
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		s.changed.Wait()
	}
	stream := s.arrivals[0]
	s.arrivals = s.arrivals[1:]
	stream.unaccepted = false
	return stream, nil
}

func (s *Session) all(test func(*link) bool) bool {
	return !slices.ContainsFunc(s.links, func(l *link) bool { return !test(l) })
}

// Flush waits until all that was written has arrived, or has been given up. In a
// lossless session it waits until the peer has read it all.
func (s *Session) Flush(ctx context.Context) error {
	defer wake.OnDone(ctx, &s.changed)()
	s.mu.Lock()
	defer s.mu.Unlock()
	for !s.all(func(l *link) bool { return l.err != nil || l.drained() }) {
		if ctx.Err() != nil {
			return ctx.Err()
		}
		s.changed.Wait()
	}
	return s.unsentError()
}

func (s *Session) unsentError() error {
	for _, l := range s.links {
		if l.queued > 0 {
			return fmt.Errorf("%d RTP packets were not sent: %w", l.queued, l.err)
		}
		if s.cfg.Lossless && !l.drained() {
			return fmt.Errorf("the receiver did not confirm the end of the stream: %w", l.err)
		}
	}
	return nil
}

// Close sends what is queued, for up to Config.Linger, says BYE, and closes the
// connections. It returns an error if anything was left unsent, or else Err.
func (s *Session) Close() error {
	s.stop()
	s.linger()
	<-s.done
	s.mu.Lock()
	defer s.mu.Unlock()
	return cmp.Or(s.unsentError(), s.err)
}

// linger waits for the session to end, and ends it if that takes too long.
func (s *Session) linger() {
	for wait := s.cfg.Linger; wait > 0; {
		select {
		case <-s.done:
			return
		case <-time.After(wait):
		}
		s.mu.Lock()
		wait = time.Until(s.progressAt.Add(s.cfg.Linger))
		s.mu.Unlock()
	}
	s.abort(fmt.Errorf("%w after %v (Config.Linger)", context.DeadlineExceeded, s.cfg.Linger))
}

// Abort ends the session at once and resets its connections.
func (s *Session) Abort() {
	s.stop()
	s.abort(net.ErrClosed)
	<-s.done
}

// stop refuses further reads and writes.
func (s *Session) stop() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	for _, l := range s.links {
		l.wakeAll()
	}
}

func (s *Session) abort(err error) {
	s.mu.Lock()
	links := slices.Clone(s.links)
	for _, l := range links {
		l.end(err)
	}
	s.mu.Unlock()
	for _, l := range links {
		l.abort()
	}
}

// Done is closed once all the session's connections have ended.
func (s *Session) Done() <-chan struct{} { return s.done }

// Err returns the first failure of a connection. An orderly end is none.
func (s *Session) Err() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.err
}
