package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/wake"
	"github.com/dccpmedia/dccpmedia/transport/internal/core"
)

// Dial opens a UDP socket and calls the listener at address, a UDP "host:port".
// Of a name's addresses it takes one that the host has a route to, IPv4 before IPv6.
// It gives up when ctx ends, after Config.Timeout, or as soon as the host or the network
// refuses the call. The socket closes with the connection.
func Dial(ctx context.Context, address string, cfg *Config) (*Conn, error) {
	remote, err := resolve(ctx, address, cfg != nil && cfg.Native, netio.CheckRoute)
	if err != nil {
		return nil, err
	}
	family := "udp6"
	if cfg != nil && cfg.Multipath != nil {
		family = "udp" // a later path may be of the other family
	} else if remote.Addr().Is4() {
		family = "udp4"
	}
	e, err := openEndpoint(family, ":0", cfg)
	if err != nil {
		return nil, err
	}
	go e.receiveLoop()
	defer e.release()
	return e.dial(ctx, remote, e.cfg)
}

// Dial calls the DCCP port cfg.Port behind the UDP "host:port" address. A nil
// cfg means the endpoint's. A native endpoint calls the DCCP port in address.
func (e *Endpoint) Dial(ctx context.Context, address string, cfg *Config) (*Conn, error) {
	cfg, err := e.configure(cfg)
	if err != nil {
		return nil, err
	}
	remote, err := resolve(ctx, address, e.Native(), e.checkRoute)
	if err != nil {
		return nil, err
	}
	return e.dial(ctx, remote, cfg)
}

func (e *Endpoint) dial(ctx context.Context, remote netip.AddrPort, cfg *Config) (*Conn, error) {
	c, err := e.newClient(remote, cfg)
	if err == nil {
		err = c.awaitHandshake(ctx)
	}
	if err != nil {
		return nil, e.opError("dial", net.UDPAddrFromAddrPort(remote), err)
	}
	return c, nil
}

func (e *Endpoint) newClient(remote netip.AddrPort, cfg *Config) (*Conn, error) {
	path, err := e.socket.Route(remote)
	if err != nil {
		return nil, err
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	switch {
	case e.closing:
		return nil, net.ErrClosed
	case len(e.conns) >= e.cfg.MaxConns:
		return nil, fmt.Errorf("the endpoint is at its limit of %d connections (Config.MaxConns)", e.cfg.MaxConns)
	}
	now := time.Now()
	key := tuple{path, cfg.ClientPort, cfg.Port}
	if e.Native() {
		key.remotePort = remote.Port()
	}
	key, err = e.claimPort(now, key)
	if err != nil {
		return nil, err
	}
	c, flow := e.newConn(key, cfg)
	newFlow := func(flow core.Config) *core.Flow { return core.NewClient(now, flow) }
	if cfg.multipath() {
		c.startMultipath(now, flow, newFlow)
	} else {
		c.start(newFlow(flow))
	}
	return c, nil
}

// claimPort holds the local port of a new tuple, and picks one if it is zero. It runs under the lock.
func (e *Endpoint) claimPort(now time.Time, key tuple) (tuple, error) {
	switch {
	case key.localPort == 0:
		return e.freePort(now, key)
	case e.lookup(key) != nil:
		return key, fmt.Errorf("%w: %d, towards this peer", ErrPortInUse, key.localPort)
	default:
		return key, e.holdPort(key.localPort)
	}
}

// The ports that are not well-known.
const firstFreePort, freePorts = 1024, 1<<16 - 1024

// freePort completes a client's tuple with any port but a well-known one, from a
// random start (RFC 4340 §5.1). It runs under the lock.
func (e *Endpoint) freePort(now time.Time, key tuple) (tuple, error) {
	offset := random()
	for i := range uint64(freePorts) {
		key.localPort = uint16(firstFreePort + (offset%freePorts+i)%freePorts)
		if e.lookup(key) != nil || e.listeners[key.localPort] != nil || e.timeWaits.find(now, key) != nil {
			continue
		}
		if err := e.holdPort(key.localPort); !errors.Is(err, ErrPortInUse) {
			return key, err
		}
	}
	return key, fmt.Errorf("%w: all of them, towards this peer", ErrPortInUse)
}

func (c *Conn) awaitHandshake(ctx context.Context) error {
	defer wake.OnDone(ctx, &c.writable)()
	c.mu.Lock()
	c.schedule()
	for !c.established && c.err == nil && ctx.Err() == nil {
		c.writable.Wait()
	}
	established, err := c.established, c.err
	c.mu.Unlock()
	if established {
		return nil
	}
	if err == nil {
		err = ctx.Err()
	}
	c.Abort()
	return err
}

// resolve is netio.Resolve for the address of a peer.
func resolve(ctx context.Context, address string, native bool, check func(netip.AddrPort) error,
) (netip.AddrPort, error) {
	remote, err := netio.Resolve(ctx, address, check)
	if err == nil && remote.Addr().IsMulticast() {
		err = fmt.Errorf("%v is a multicast address, and DCCP is unicast", remote.Addr())
	}
	if err != nil {
		return netip.AddrPort{}, opError(networkName(native), "dial", nil, err)
	}
	return remote, nil
}

// checkRoute says why the endpoint's socket cannot reach remote, if it cannot.
func (e *Endpoint) checkRoute(remote netip.AddrPort) error {
	local := netio.AddrPort(e.Addr()).Addr()
	dualStack := local == netip.IPv6Unspecified()
	if local.IsValid() && !dualStack && local.Is4() != remote.Addr().Is4() {
		return fmt.Errorf("%v and %v are of different families", local, remote.Addr())
	}
	_, err := e.socket.Route(remote)
	return err
}
