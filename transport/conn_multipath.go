package transport

import (
	"net/netip"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport/internal/core"
	"github.com/dccpmedia/dccpmedia/transport/internal/multipath"
	"github.com/dccpmedia/dccpmedia/transport/internal/schedule"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// This file ties a multipath.Session to its connection and endpoint.

// protocol is a connection's state as a whole: a core.Flow, or a multipath.Session
// of several.
type protocol interface {
	Advance(now time.Time)
	Pending(now time.Time) bool
	Deadline(now time.Time) time.Time
	MaxDatagram() int
	Counters() core.Counters
	Close()
	Abort(wire.ResetCode)
	PeerClosed() bool
	Ended() bool
	End() core.End
}

// start gives a connection its first flow. It runs under the endpoint's lock.
func (c *Conn) start(flow *core.Flow) {
	c.protocol = flow
	c.first = flow
	c.primary.flow = flow
}

// startMultipath is start for a flow that is to offer or accept multipath.
func (c *Conn) startMultipath(now time.Time, flow core.Config, newFlow func(core.Config) *core.Flow) {
	e, m := c.endpoint, c.cfg.Multipath
	for c.id == 0 || e.byID[c.id] != nil {
		c.id = multipath.ID(random())
	}
	e.byID[c.id] = c
	cfg := multipath.Config{Host: host{c}, ID: c.id, Server: c.listener != nil, Recover: m.Recover, Bond: m.Bond,
		Adaptation: m.Adaptation, Timeout: c.cfg.Timeout}
	c.session = multipath.New(now, cfg, c.key.route(), flow, newFlow)
	c.session.SetDemand(schedule.Demand{Latency: defaultLatency})
	c.first, _, _ = c.session.Primary()
	c.protocol = c.session
	c.primary.flow = c.first
}

func (c *Config) multipath() bool { return c.Multipath != nil && c.CCID != CCID3Thin }

// followSession takes up what the session has decided. It runs under the lock.
func (c *Conn) followSession() {
	s := c.session
	if s.Plain() {
		c.session = nil
		c.protocol = c.primary.flow
		return
	}
	c.settleLastFlight()
	var usable bool
	c.primary.flow, c.primary.path, usable = s.Primary()
	c.primaryUnusable = !usable
	if c.changing > 0 {
		c.writable.Broadcast()
	}
	if changes := s.Stats().Changes; changes != c.seenChanges {
		c.seenChanges = changes
		c.notifyPaths()
	}
}

func (c *Conn) notifyPaths() {
	if c.pathsChanged != nil {
		close(c.pathsChanged)
		c.pathsChanged = nil
	}
}

// flowOf returns the flow of one of the connection's tuples, or nil.
func (c *Conn) flowOf(key tuple) *core.Flow {
	if c.session != nil {
		return c.session.Flow(key.route())
	}
	return c.primary.flow
}

func (t tuple) route() multipath.Route {
	return multipath.Route{Path: t.Path, LocalPort: t.localPort, RemotePort: t.remotePort}
}

func tupleOf(r multipath.Route) tuple { return tuple{r.Path, r.LocalPort, r.RemotePort} }

// findJoined returns the connection that a Request with MP_JOIN names, or refuses
// it. A join needs no listener. It runs under the lock.
func (e *Endpoint) findJoined(now time.Time, key tuple, p *wire.Packet, id multipath.ID) *Conn {
	if c := e.byID[id]; c != nil && c.key.localPort == key.localPort &&
		p.Service == wire.ServiceCode(c.cfg.ServiceCode) {
		return c
	}
	e.refuse(now, key, p, wire.ResetCause{Code: wire.ResetNoConnection})
	return nil
}

// host is a connection's multipath.Host. It is called under the connection's lock.
type host struct{ c *Conn }

func (h host) Source(remote netip.AddrPort) (netip.Addr, error) {
	path, err := h.c.endpoint.socket.Route(remote)
	return path.Local, err
}

func (h host) Has(local netip.Addr) bool {
	return !local.IsValid() || h.c.endpoint.socket.CheckSource(local) == nil
}

func (h host) Claim(r multipath.Route) (_ multipath.Route, _ core.Config, err error) {
	e, key := h.c.endpoint, tupleOf(r)
	e.mu.Lock()
	defer e.mu.Unlock()
	key.Remote = e.withDCCPPort(key.Remote, key.remotePort)
	key, err = e.claimPort(time.Now(), key)
	if err != nil {
		return r, core.Config{}, err
	}
	e.subflows[key] = h.c
	e.locals[key.Local]++
	flow := h.c.flowConfig(key)
	flow.RequestData = nil
	flow.ResponseRoom = 0
	flow.WantPayload = false
	flow.Invited = false
	return key.route(), flow, nil
}

func (h host) Release(r multipath.Route) {
	e := h.c.endpoint
	e.mu.Lock()
	defer e.mu.Unlock()
	delete(e.subflows, tupleOf(r))
	e.releaseLocal(tupleOf(r))
}

func (h host) Refuse(now time.Time, r multipath.Route, p *wire.Packet, code wire.ResetCode) {
	e := h.c.endpoint
	e.mu.Lock()
	defer e.mu.Unlock()
	e.refuse(now, tupleOf(r), p, wire.ResetCause{Code: code})
}

func (h host) Permits(remote netip.Addr) bool {
	permit := h.c.cfg.Multipath.Permit
	// A server only answers, so it need not look for broadcast addresses.
	return (h.c.listener != nil || netio.Unicast(remote)) && (permit == nil || permit(remote))
}

func (host) Random() uint64 { return random() }
