package dtlswrap

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/dccpmedia/dccpmedia/transport"
)

// maxPending bounds the handshakes in progress at one listener or tunnel. The
// oldest makes way for a new one, so clients that stall hold nobody up.
const maxPending = 64

var errCrowdedOut = errors.New("newer handshakes took its place")

// A Listener accepts connections and secures them side by side. It answers a
// ClientHello that comes in a DCCP-Request within the Response.
type Listener struct {
	inner   *transport.Listener
	cfg     Config
	ctx     context.Context
	stop    context.CancelCauseFunc
	running sync.WaitGroup
	results chan result

	expectOnce sync.Once
	expected   chan struct{} // closed once verify is set
	verify     verifyFunc

	mu      sync.Mutex
	pending []*candidate
}

// candidate is a connection from its first Request until Accept returns it.
type candidate struct {
	*handshake
	conn     *transport.Conn
	sent     bool // the first flight went in the Response
	accepted bool // DCCP's handshake is over
	evicted  chan struct{}
}

type result struct {
	conn *Conn
	err  error
}

// Listen listens on e as e.Listen does. cfg.PeerFingerprints may be left out, and
// given later to Expect. A nil dccp means the defaults of transport.
func Listen(e *transport.Endpoint, dccp *transport.Config, cfg *Config) (*Listener, error) {
	if err := cfg.checkCertificate(); err != nil {
		return nil, err
	}
	l := &Listener{cfg: *cfg, results: make(chan result), expected: make(chan struct{})}
	if len(cfg.PeerFingerprints) > 0 {
		if err := l.Expect(cfg.PeerFingerprints); err != nil {
			return nil, err
		}
	}
	var listen transport.Config
	if dccp != nil {
		listen = *dccp
	}
	listen.OnRequest = l.onRequest
	l.ctx, l.stop = context.WithCancelCause(context.Background())
	var err error
	l.inner, err = e.Listen(&listen)
	if err != nil {
		l.stop(err)
		return nil, err
	}
	l.running.Go(l.acceptLoop)
	return l, nil
}

// Expect gives the fingerprints that Listen did not have, since a client may call
// before its SDP answer arrives. Until then, handshakes wait at their last step.
func (l *Listener) Expect(fingerprints []Fingerprint) error {
	verify, err := verifier(fingerprints)
	if err != nil {
		return err
	}
	err = errors.New("dtlswrap: the listener already has its fingerprints")
	l.expectOnce.Do(func() {
		l.verify = verify
		err = nil
		close(l.expected)
	})
	return err
}

func (l *Listener) awaitVerify(ctx context.Context, der []byte) error {
	select {
	case <-l.expected:
		return l.verify(ctx, der)
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// candidateFor finds or starts a connection's handshake. When the table is full, an accepted connection
// evicts an older one. Any other gets nil, because its Request may come from a forged address.
func (l *Listener) candidateFor(conn *transport.Conn, accepted bool) *candidate {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.pending = slices.DeleteFunc(l.pending, (*candidate).isAbandoned)
	if i := slices.IndexFunc(l.pending, func(c *candidate) bool { return c.conn == conn }); i >= 0 {
		l.pending[i].accepted = l.pending[i].accepted || accepted
		return l.pending[i]
	}
	if len(l.pending) == maxPending {
		if !accepted {
			return nil
		}
		i := max(slices.IndexFunc(l.pending, func(c *candidate) bool { return !c.accepted }), 0)
		l.pending[i].cancel(errCrowdedOut)
		close(l.pending[i].evicted)
		l.pending = slices.Delete(l.pending, i, i+1)
	}
	c := &candidate{
		handshake: start(l.ctx, &l.cfg, server, l.awaitVerify),
		conn:      conn,
		accepted:  accepted,
		evicted:   make(chan struct{}),
	}
	l.pending = append(l.pending, c)
	return c
}

// isAbandoned reports whether the handshake was given up before DCCP's own had ended.
func (c *candidate) isAbandoned() bool { return !c.accepted && isClosed(c.done) && c.cancelled }

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// onRequest returns the server's whole first flight, or nothing.
func (l *Listener) onRequest(conn *transport.Conn, data []byte, room int) []byte {
	if !holdsMessage(data, messageClientHello) {
		return nil
	}
	c := l.candidateFor(conn, false)
	if c == nil {
		return nil
	}
	c.receive(data)
	// If the Request holds only a part of the ClientHello, no flight will come, so the wait is bounded.
	const patience = 500 * time.Millisecond
	ctx, cancel := context.WithTimeout(l.ctx, patience)
	defer cancel()
	flight := c.firstFlight(ctx)
	if len(flight) == 0 || len(flight) > room {
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	c.sent = true
	return flight
}

func (l *Listener) acceptLoop() {
	for {
		conn, err := l.inner.Accept(l.ctx)
		if err != nil {
			l.stop(net.ErrClosed)
			return
		}
		c := l.candidateFor(conn, true)
		l.running.Go(func() { l.secure(c) })
	}
}

func (l *Listener) secure(c *candidate) {
	l.mu.Lock()
	sent := c.sent
	l.mu.Unlock()
	conn, err := c.finish(c.conn, sent, nil)
	select {
	case l.results <- result{conn, err}:
	case <-c.evicted:
		c.conn.Abort()
	case <-l.ctx.Done():
		c.conn.Abort()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.pending = slices.DeleteFunc(l.pending, func(other *candidate) bool { return other == c })
}

// Accept waits for a handshake to end. If that failed it returns a
// *HandshakeError, and may be called again.
func (l *Listener) Accept(ctx context.Context) (*Conn, error) {
	select {
	case r := <-l.results:
		return r.conn, r.err
	case <-l.ctx.Done():
		return nil, net.ErrClosed
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Addr returns the address of the UDP socket.
func (l *Listener) Addr() net.Addr { return l.inner.Addr() }

// Close stops listening and resets the connections that Accept has not returned.
func (l *Listener) Close() error {
	l.stop(net.ErrClosed)
	err := l.inner.Close()
	l.running.Wait()
	return err
}
