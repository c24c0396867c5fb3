package signaling

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/whip"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

const (
	// maxCandidates bounds the calls that have been answered and have not yet connected.
	// The oldest makes way for a new one.
	maxCandidates = 16
	// maxWaitForAccept is how long an offer may wait for Accept to be called.
	maxWaitForAccept = 5 * time.Second
)

var (
	errBusy         = &whip.Refusal{Status: http.StatusConflict, Reason: "it is busy with another call"}
	errNotAccepting = &whip.Refusal{Status: http.StatusServiceUnavailable, Reason: "it is not taking calls"}
)

// Accept waits for a caller whose offer suits tracks, and returns the session once that
// caller has connected. Offers that do not suit are refused, and the wait goes on.
//
// Without a passphrase the first offer that suits is the peer, and Accept fails if it does
// not connect. With one, the wait goes on until some caller has proved that it knows it.
//
// Call Accept again for the next caller, whether it failed or not. Until then, callers are
// told that the listener is busy (HTTP 409) while the latest session runs. If none runs, they
// wait up to 5 s for Accept. Config.Reconnect changes some of this.
func (l *Listener) Accept(ctx context.Context, tracks ...negotiator.Track) (*Session, error) {
	if err := checkTracks(tracks); err != nil {
		return nil, err
	}
	if l.alive.Err() != nil {
		return nil, net.ErrClosed
	}
	if l.cfg.Reconnect {
		return l.acceptNext(ctx, tracks)
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(l.alive, func() { cancel(net.ErrClosed) })()
	select {
	case l.turn <- struct{}{}:
		defer func() { <-l.turn }()
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	l.setTracks(tracks)
	return l.runContest(ctx)
}

func (l *Listener) setTracks(tracks []negotiator.Track) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.tracks = tracks
}

func (l *Listener) currentTracks() []negotiator.Track {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.tracks
}

// runContest answers offers until one of their callers is the peer. Only one may run at a time.
func (l *Listener) runContest(ctx context.Context) (*Session, error) {
	ctx, cancel := context.WithCancel(ctx)
	c := &contest{listener: l, ctx: ctx, outcome: make(chan outcome)}
	l.open(c)
	var result outcome
	select {
	case result = <-c.outcome:
	case <-ctx.Done():
		result.err = context.Cause(ctx)
	}
	cancel()
	c.finish()

	l.mu.Lock()
	defer l.mu.Unlock()
	l.contest = nil
	if result.session != nil {
		l.latest = result.session
	}
	return result.session, result.err
}

// open lets offers into a contest, those that wait included.
func (l *Listener) open(c *contest) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.contest = c
	close(l.opened)
	l.opened = make(chan struct{})
}

// awaitContest returns the contest for an offer to enter. The server runs before the first
// Accept and between two of them, and a caller should not fail for arriving just then.
func (l *Listener) awaitContest(ctx context.Context) (*contest, error) {
	ctx, cancel := context.WithTimeout(ctx, maxWaitForAccept)
	defer cancel()
	for {
		l.mu.Lock()
		c, opened, latest := l.contest, l.opened, l.latest
		l.mu.Unlock()
		if c != nil {
			return c, nil
		}
		if latest != nil && isRunning(latest) {
			return nil, errBusy
		}
		select {
		case <-opened:
		case <-ctx.Done():
			return nil, errNotAccepting
		case <-l.alive.Done():
			return nil, errNotAccepting
		}
	}
}

func isRunning(s *Session) bool {
	select {
	case <-s.Done():
		return false
	default:
		return true
	}
}

// A contest picks the peer of one Accept.
//
// With a passphrase, an offer may be a recording of somebody else's, and proves nothing until
// its handshake is over. So several candidates may be under way, and the first to connect
// wins. Without a passphrase there is only one, unless Config.Reconnect lets in another after headStart.
type contest struct {
	listener *Listener
	ctx      context.Context // ends when the contest is decided or given up
	outcome  chan outcome
	work     sync.WaitGroup // candidates that connect or close

	mu         sync.Mutex
	full       bool // no further offer is answered
	candidates []*negotiator.Call
	enteredAt  time.Time // of the newest candidate
}

type outcome struct {
	session *Session
	err     error
}

// finish waits for the candidates that lost. The contest's context must have ended.
func (c *contest) finish() {
	c.mu.Lock()
	c.full = true
	c.mu.Unlock()
	c.work.Wait()
}

// enter answers an offer that arrived at the local address reached. It takes one offer at a
// time, which also bounds the memory that checking passphrases needs.
func (c *contest) enter(offer []byte, reached netip.Addr) ([]byte, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	cfg := c.listener.cfg
	isOpenToAll := cfg.Negotiator.Passphrase == ""
	hasHeadStart := isOpenToAll && len(c.candidates) > 0 && time.Since(c.enteredAt) < headStart
	if c.full || hasHeadStart || c.ctx.Err() != nil {
		return nil, errBusy
	}
	call, err := answerOffer(c.listener.callConfig(reached), offer, c.listener.currentTracks())
	if err != nil {
		refusal := &whip.Refusal{Status: http.StatusBadRequest, Reason: cfg.Reason(err)}
		if errors.Is(err, negotiator.ErrPassphrase) {
			refusal.Status = http.StatusForbidden
		}
		cfg.log.Warnf("refused a call: %s", refusal.Reason)
		return nil, refusal
	}
	if old := c.listener.incumbent(); old != nil && old.answers(c.ctx) {
		_ = call.Close()
		return nil, errBusy
	}
	if len(c.candidates) == maxCandidates {
		oldest := c.candidates[0]
		c.candidates = c.candidates[1:]
		c.work.Go(func() { _ = oldest.Close() })
	}
	c.candidates = append(c.candidates, call)
	c.enteredAt = time.Now()
	c.full = isOpenToAll && !cfg.Reconnect
	answer := call.SDP()
	cfg.Negotiated(offer, answer)
	c.work.Go(func() { c.connect(call) })
	return answer, nil
}

// callConfig returns the settings for answering an offer that arrived at reached.
func (l *Listener) callConfig(reached netip.Addr) *negotiator.Config {
	cfg := l.cfg.Negotiator
	cfg.Endpoint = l.endpoint
	cfg.Setup = sdpdccp.Passive
	// Of all the host's addresses, only the one that the caller has reached is known to work.
	onAllAddresses := netio.AddrPort(l.endpoint.Addr()).Addr().IsUnspecified()
	if cfg.Advertise == "" && onAllAddresses && reached.IsValid() {
		cfg.Advertise = reached.WithZone("").String()
	}
	return &cfg
}

// connect waits for a candidate's handshake, and decides the contest if it may.
func (c *contest) connect(call *negotiator.Call) {
	cfg := c.listener.cfg
	session, err := start(c.ctx, call, adviceAfterHTTP)
	// A candidate that made way for a newer one decides nothing. Nor does a failure where a
	// passphrase is needed, or a stranger could end the wait by replaying an offer. With
	// Config.Reconnect no failure does.
	evicted := !c.withdraw(call)
	unproven := err != nil && (cfg.Negotiator.Passphrase != "" || cfg.Reconnect)
	if evicted || unproven {
		if err != nil && c.ctx.Err() == nil {
			cfg.log.Warnf("a caller did not connect, so the wait goes on: %v", err)
		}
		return
	}
	if session != nil && !c.listener.makeWay(c.ctx) {
		_ = session.Close() // in order, which tells its caller that it may try again
		return
	}
	select {
	case c.outcome <- outcome{session, err}:
	case <-c.ctx.Done():
		if session != nil {
			session.drop()
		}
	}
}

// withdraw takes a call out of the candidates, and reports whether it was still one.
func (c *contest) withdraw(call *negotiator.Call) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	i := slices.Index(c.candidates, call)
	if i >= 0 {
		c.candidates = slices.Delete(c.candidates, i, i+1)
	}
	return i >= 0
}
