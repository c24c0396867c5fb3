package transport

import (
	"context"
	"crypto/rand"
	"fmt"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/internal/wake"
	"github.com/dccpmedia/dccpmedia/transport/internal/core"
	"github.com/dccpmedia/dccpmedia/transport/internal/multipath"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// A Listener accepts connections on one DCCP port.
type Listener struct {
	endpoint *Endpoint
	cfg      *Config
	only     *tuple   // the one client that Invite waits for, or nil
	secret   [32]byte // for Init Cookies

	// Under the endpoint's lock.
	changed sync.Cond
	pending map[*Conn]struct{} // in the handshake
	open    ring.Ring[*Conn]   // waiting for Accept
	closed  bool
}

// Listen opens a UDP socket at address, a "host:port", and listens on it. The
// socket closes once the listener and all of its connections have.
func Listen(address string, cfg *Config) (*Listener, error) {
	e, err := openEndpoint("udp", address, cfg)
	if err != nil {
		return nil, err
	}
	defer e.release()
	defer func() { go e.receiveLoop() }() // only then, or it would refuse a client that was already calling
	if e.Native() {
		return e.listenAtOwnPort()
	}
	return e.Listen(nil)
}

// Listen listens on the DCCP port cfg.Port. A nil cfg means the endpoint's.
func (e *Endpoint) Listen(cfg *Config) (*Listener, error) {
	cfg, err := e.configure(cfg)
	if err != nil {
		return nil, err
	}
	return e.listen(cfg, nil)
}

func (e *Endpoint) listen(cfg *Config, only *tuple) (*Listener, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	switch {
	case e.closing:
		return nil, e.opError("listen", e.Addr(), net.ErrClosed)
	case e.listeners[cfg.Port] != nil:
		return nil, e.opError("listen", e.Addr(), fmt.Errorf("%w: %d", ErrPortInUse, cfg.Port))
	}
	if err := e.holdPort(cfg.Port); err != nil {
		return nil, e.opError("listen", e.Addr(), err)
	}
	l := &Listener{endpoint: e, cfg: cfg, only: only, pending: map[*Conn]struct{}{}}
	rand.Read(l.secret[:])
	l.changed.L = &e.mu
	e.listeners[cfg.Port] = l
	return l, nil
}

// Addr returns the address of the UDP socket, or of a native listener's DCCP port.
func (l *Listener) Addr() net.Addr { return l.endpoint.addrOf(l.cfg.Port) }

// Accept waits for a connection that has finished its handshake.
func (l *Listener) Accept(ctx context.Context) (*Conn, error) {
	defer wake.OnDone(ctx, &l.changed)()
	l.endpoint.mu.Lock()
	defer l.endpoint.mu.Unlock()
	for {
		switch {
		case l.closed:
			return nil, l.endpoint.opError("accept", l.Addr(), net.ErrClosed)
		case l.open.Len() > 0:
			return l.open.Pop(), nil
		case ctx.Err() != nil:
			return nil, l.endpoint.opError("accept", l.Addr(), ctx.Err())
		}
		l.changed.Wait()
	}
}

// Close stops listening and resets the connections that Accept has not
// returned. The others carry on.
func (l *Listener) Close() error {
	for _, c := range l.shut() {
		<-c.done
	}
	l.endpoint.awaitIfUnused()
	return nil
}

// shut is Close without the wait. It returns the connections that it aborted.
func (l *Listener) shut() []*Conn {
	e := l.endpoint
	e.mu.Lock()
	if !l.closed {
		delete(e.listeners, l.cfg.Port)
		e.releasePort(l.cfg.Port)
	}
	pending := slices.Collect(maps.Keys(l.pending))
	for _, c := range pending {
		l.forget(c)
	}
	for l.open.Len() > 0 {
		pending = append(pending, l.open.Pop())
	}
	l.closed = true
	l.changed.Broadcast()
	e.mu.Unlock()

	for _, c := range pending {
		c.abort(net.ErrClosed)
	}
	return pending
}

// admit makes the connection for a Request. It runs under the endpoint's lock.
func (l *Listener) admit(now time.Time, key tuple, request *wire.Packet) *Conn {
	e := l.endpoint
	c, cfg := l.newConn(key)
	c.payload = l.cfg.ResponsePayload.instance()
	if l.cfg.OnRequest != nil && len(request.Data) > 0 && e.halfOpen <= e.cfg.MaxHalfOpen/2 &&
		e.hooks.Load() < maxHooks {
		e.hooks.Add(1)
		c.hooked = true
	}
	cfg.Payload = c.payload
	cfg.Hold = c.hooked
	newFlow := func(cfg core.Config) *core.Flow { return core.NewServer(now, cfg, request) }
	if l.cfg.multipath() && multipath.Offered(request) && !core.IsThin(request) {
		c.startMultipath(now, cfg, newFlow)
	} else {
		c.start(newFlow(cfg))
	}
	return c
}

func (l *Listener) newConn(key tuple) (*Conn, core.Config) {
	_ = l.endpoint.holdPort(key.localPort) // the listener has it, so this only counts
	c, cfg := l.endpoint.newConn(key, l.cfg)
	c.listener = l
	l.pending[c] = struct{}{}
	l.endpoint.halfOpen++
	return c, cfg
}

// offer queues a connection that has just opened for Accept. It stays there even
// if it ends, since it may hold data.
func (l *Listener) offer(c *Conn) {
	l.endpoint.mu.Lock()
	defer l.endpoint.mu.Unlock()
	if !l.closed {
		l.forget(c)
		l.open.Push(c)
		l.changed.Signal()
	}
}

// forget runs under the endpoint's lock.
func (l *Listener) forget(c *Conn) {
	if _, ok := l.pending[c]; ok {
		delete(l.pending, c)
		l.endpoint.halfOpen--
	}
}
