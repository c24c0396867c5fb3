package rtpdccp

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pion/logging"

	"github.com/dccpmedia/dccpmedia/internal/rtp/recv"
	"github.com/dccpmedia/dccpmedia/internal/rtp/send"
	"github.com/dccpmedia/dccpmedia/internal/rtp/timeline"
	"github.com/dccpmedia/dccpmedia/internal/wake"
)

// A Session is the RTP streams of one call, on one or more connections.
type Session struct {
	cfg   Config
	log   logging.LeveledLogger
	cname string
	chain *chain // nil without interceptors
	done  chan struct{}

	closed    atomic.Bool   // reads and writes are refused
	aborting  atomic.Bool   // Abort has been called
	finishing atomic.Bool   // Finish has been called
	writes    atomic.Uint64 // orders what different streams have queued
	timelines timeline.Shared
	requests  requests
	// bySSRC finds a stream by its own SSRC. The map is replaced under mu, and never changed.
	bySSRC atomic.Pointer[map[uint32]*Stream]

	mu         sync.Mutex
	changed    sync.Cond // a stream has arrived, or a bundle has ended
	goroutines int       // that still run
	bundles    []*bundle
	sections   []*section
	streams    []*Stream
	unaccepted []*Stream     // wait for AcceptStream
	progressAt time.Time     // of the last receipt that confirmed more
	updated    chan struct{} // closed by the next Update; nil until somebody asks for it
	err        error
}

// NewSession starts a session, with one stream for each of media. It owns their
// connections from then on, unless it fails.
func NewSession(cfg *Config, media ...Media) (*Session, error) {
	settings, err := cfg.withDefaults()
	if err != nil {
		return nil, err
	}
	if len(media) == 0 {
		return nil, errors.New("rtpdccp: a session needs at least one Media")
	}
	s := &Session{
		cfg:   settings,
		log:   settings.LoggerFactory.NewLogger("rtp"),
		cname: rand.Text()[:16],
		done:  make(chan struct{}),
	}
	s.changed.L = &s.mu
	s.requests.init()
	s.bySSRC.Store(&map[uint32]*Stream{})

	if s.cfg.Interceptors != nil {
		s.chain, err = newChain(s)
		if err != nil {
			return nil, fmt.Errorf("rtpdccp: Config.Interceptors: %w", err)
		}
	}
	if err := s.Update(media...); err != nil {
		if s.chain != nil {
			s.chain.close()
		}
		return nil, err
	}
	return s, nil
}

// spawn starts a goroutine, under the lock. The session is done when the last has ended.
func (s *Session) spawn(run func()) {
	s.goroutines++
	go func() {
		run()
		s.mu.Lock()
		s.goroutines--
		wasLast := s.goroutines == 0
		s.mu.Unlock()
		if !wasLast {
			return
		}
		if s.chain != nil {
			s.chain.close()
		}
		close(s.done)
	}()
}

// Config returns the settings in force, with the defaults filled in. After a negotiation, its Latency and Lossless
// are what the two ends have agreed on.
func (s *Session) Config() Config { return s.cfg }

// Streams returns the present streams, oldest first. A new session has one for each
// Media, in order.
func (s *Session) Streams() []*Stream {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.streams)
}

// streamWithSSRC returns the stream that this end sends with an SSRC, or nil.
func (s *Session) streamWithSSRC(ssrc uint32) *Stream { return (*s.bySSRC.Load())[ssrc] }

// addStream runs under the lock. share is nil unless the stream is one that the peer has added.
func (s *Session) addStream(sec *section, share *budgetShare) *Stream {
	id := send.NewIdentity()
	for s.streamWithSSRC(id.SSRC) != nil {
		id = send.NewIdentity()
	}
	st := newStream(s, sec, id, share)

	bySSRC := maps.Clone(*s.bySSRC.Load())
	bySSRC[id.SSRC] = st
	s.bySSRC.Store(&bySSRC)
	s.streams = append(s.streams, st)
	sec.state.Load().bundle.add(st)
	return st
}

// AddStream returns a further stream, with its own SSRC, in the same media section
// as like. The peer gets it from AcceptStream.
func (s *Session) AddStream(like *Stream) (*Stream, error) {
	if like.session != s {
		return nil, errors.New("rtpdccp: the stream belongs to another session")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	state := like.section.state.Load()
	if state.bundle.isFull() {
		return nil, fmt.Errorf("rtpdccp: at the limit of %d streams on a connection", maxStreams)
	}
	if err := state.writeError(); err != nil {
		return nil, err
	}
	return s.addStream(like.section, nil), nil
}

// addPeersStream gives a further SSRC of the peer a stream in a section, for AcceptStream. It returns nil if
// the section can take no more.
func (s *Session) addPeersStream(sec *section, receiver *recv.Receiver) *Stream {
	s.mu.Lock()
	defer s.mu.Unlock()
	state := sec.state.Load()
	if state.removed() || state.bundle.isFull() {
		return nil
	}
	st := s.addStream(sec, state.bundle.budget.newShare())
	st.in.attach(receiver)
	s.unaccepted = append(s.unaccepted, st)
	s.changed.Broadcast()
	return st
}

// AcceptStream waits for the peer to start an SSRC beyond the first of its media
// section. It returns io.EOF when the session has ended.
func (s *Session) AcceptStream(ctx context.Context) (*Stream, error) {
	defer wake.OnDone(ctx, &s.changed)()
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.unaccepted) == 0 {
		if s.allBundlesEnded() {
			return nil, io.EOF
		}
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		s.changed.Wait()
	}
	st := s.unaccepted[0]
	s.unaccepted = s.unaccepted[1:]
	st.in.share.accept()
	return st, nil
}

// allBundlesEnded runs under the lock.
func (s *Session) allBundlesEnded() bool {
	return !slices.ContainsFunc(s.bundles, func(b *bundle) bool { return b.endError() == nil })
}

func (s *Session) currentBundles() []*bundle {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.bundles)
}
