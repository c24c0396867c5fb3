package transport

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pion/logging"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport/internal/core"
	"github.com/dccpmedia/dccpmedia/transport/internal/multipath"
)

// An Endpoint is one UDP socket that carries any number of DCCP listeners and
// connections. With Config.Native it is a raw socket.
//
// It runs two goroutines, whatever the number of connections: one reads batches
// and hands each packet to its connection, the other collects what connections
// have to send, unless they take a turn at the socket themselves. A Conn's lock comes before the Endpoint's.
type Endpoint struct {
	cfg     *Config
	socket  netio.Socket
	native  netio.RawSocket // the same socket, or nil on UDP
	ecn     bool
	began   time.Time
	hooks   atomic.Int32 // calls of Config.OnRequest that are running
	log     logging.LeveledLogger
	capture *capture // nil unless configured
	buffer  sendBuffer
	held    heldConns

	wake    chan struct{} // there is something for the send loop
	stopped chan struct{} // the send loop has ended, and the socket is closed

	mu        sync.Mutex
	conns     map[tuple]*Conn // by their first tuple
	subflows  map[tuple]*Conn // by the tuples that joined later
	byID      map[multipath.ID]*Conn
	listeners map[uint16]*Listener
	locals    map[netip.Addr]int // how many connections use each local address
	timeWaits timeWaits
	halfOpen  int              // passive connections that are still in the handshake
	ready     []*Conn          // wait for the send loop
	stateless []netio.Datagram // packets that belong to no connection
	resetRate core.RateLimit
	stats     EndpointStats
	private   bool // it closes with its last listener or connection
	closing   bool
}

// tuple identifies a connection (RFC 6773 §3.8). The sixth member, the local
// UDP port, is the same for the whole endpoint.
type tuple struct {
	netio.Path
	localPort, remotePort uint16
}

// NewEndpoint starts an endpoint on pc, and closes pc when it is closed itself.
// On Linux a *net.UDPConn gets batching, offloads and ECN; anything else works
// without them, provided that its addresses are UDP addresses.
func NewEndpoint(pc net.PacketConn, cfg *Config) (*Endpoint, error) {
	cfg, err := cfg.resolve()
	if err != nil {
		return nil, err
	}
	if cfg.Native {
		return nil, errors.New("transport: Config.Native needs a socket of its own; use Open")
	}
	log := cfg.LoggerFactory.NewLogger("dccp")
	e, err := newEndpoint(netio.New(pc, log), cfg, log)
	if err == nil {
		go e.receiveLoop()
	}
	return e, err
}

// Open starts an endpoint on a new socket at address, a "host:port". A native endpoint takes DCCP
// ports only as its listeners and connections need them; its Addr just repeats the port.
func Open(address string, cfg *Config) (*Endpoint, error) {
	e, err := openEndpoint("udp", address, cfg)
	if err == nil {
		go e.receiveLoop()
	}
	return e, err
}

// newEndpoint takes a resolved Config. It returns an endpoint whose receiveLoop is still to be started.
func newEndpoint(socket netio.Socket, cfg *Config, log logging.LeveledLogger) (_ *Endpoint, err error) {
	e := &Endpoint{
		cfg:       cfg,
		socket:    socket,
		log:       log,
		wake:      make(chan struct{}, 1),
		stopped:   make(chan struct{}),
		conns:     map[tuple]*Conn{},
		subflows:  map[tuple]*Conn{},
		byID:      map[multipath.ID]*Conn{},
		began:     time.Now(),
		locals:    map[netip.Addr]int{},
		listeners: map[uint16]*Listener{},
	}
	e.capture, err = newCapture(cfg.Capture, e.log)
	if err != nil {
		return nil, err
	}
	e.native, _ = socket.(netio.RawSocket)
	if cfg.DSCP != 0 {
		if err := e.socket.SetDSCP(uint8(cfg.DSCP)); err != nil {
			e.capture.stop()
			return nil, fmt.Errorf("transport: cannot set DSCP %v: %w", cfg.DSCP, err)
		}
	}
	e.ecn = e.socket.Info().ECN
	e.socket.OnFault(e.receiveFault)
	go e.sendLoop()
	return e, nil
}

// openEndpoint is newEndpoint on a new socket.
func openEndpoint(network, address string, cfg *Config) (*Endpoint, error) {
	cfg, err := cfg.resolve()
	if err != nil {
		return nil, err
	}
	log := cfg.LoggerFactory.NewLogger("dccp")
	socket, err := openSocket(network, address, cfg.Native, log)
	if err != nil {
		return nil, err
	}
	e, err := newEndpoint(socket, cfg, log)
	if err != nil {
		_ = socket.Close()
	}
	return e, err
}

func openSocket(network, address string, native bool, log logging.LeveledLogger) (netio.Socket, error) {
	if native {
		return netio.OpenRaw(network, address, log)
	}
	pc, err := net.ListenPacket(network, address)
	if err != nil {
		return nil, err
	}
	return netio.New(pc, log), nil
}

// release makes the endpoint close itself once nothing uses it.
func (e *Endpoint) release() {
	e.mu.Lock()
	e.private = true
	e.mu.Unlock()
	e.awaitIfUnused()
}

// lookup runs under the lock.
func (e *Endpoint) lookup(key tuple) *Conn {
	if c := e.conns[key]; c != nil {
		return c
	}
	return e.subflows[key]
}

// releaseLocal gives up a tuple's use of its local address and port. It runs under the lock.
func (e *Endpoint) releaseLocal(key tuple) {
	e.releasePort(key.localPort)
	local := key.Local
	e.locals[local]--
	if e.locals[local] == 0 {
		delete(e.locals, local)
	}
}

// unused runs under the lock.
func (e *Endpoint) unused() bool {
	return (e.private || e.closing) && len(e.conns)+len(e.listeners) == 0
}

// awaitIfUnused waits for an endpoint that has nothing left to do to close its
// socket, so that the port is free when the last Close returns.
func (e *Endpoint) awaitIfUnused() {
	e.mu.Lock()
	unused := e.unused()
	e.mu.Unlock()
	if unused {
		e.signal()
		<-e.stopped
	}
}

// Addr returns the address of the socket.
func (e *Endpoint) Addr() net.Addr { return e.socket.LocalAddr() }

// Close aborts every connection, closes every listener, and closes the socket.
func (e *Endpoint) Close() error {
	e.shut(net.ErrClosed)
	// A PacketConn without deadlines can keep the send loop in a write until it is closed.
	defer time.AfterFunc(time.Second, func() { _ = e.socket.Close() }).Stop()
	<-e.stopped
	return nil
}

// shut ends everything on the endpoint with err.
func (e *Endpoint) shut(err error) {
	e.mu.Lock()
	e.closing = true
	conns, listeners := slices.Collect(maps.Values(e.conns)), slices.Collect(maps.Values(e.listeners))
	e.mu.Unlock()
	for _, l := range listeners {
		l.shut()
	}
	for _, c := range conns {
		c.abort(err)
	}
	e.signal()
}

func (e *Endpoint) signal() {
	select {
	case e.wake <- struct{}{}:
	default:
	}
}

// configure returns the settings for a listener or a call.
func (e *Endpoint) configure(cfg *Config) (*Config, error) {
	if cfg == nil {
		return e.cfg, nil
	}
	return cfg.resolve()
}
