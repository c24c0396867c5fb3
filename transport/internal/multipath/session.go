// Package multipath keeps one connection alive across changes of address. It is
// Multipath DCCP (RFC 9897) with the strategy of path mobility, under the rules that
// RFC 5061 gives SCTP. If an end asks for it, data takes all the paths at once (bond.go).
//
// A Session owns a core.Flow for each path, and is driven as one Flow is. Like a
// Flow it holds no socket, goroutine or clock.
package multipath

import (
	"net/netip"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/tick"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/core"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// Route is the addresses and DCCP ports of one subflow.
type Route struct {
	netio.Path
	LocalPort, RemotePort uint16
}

// Host is what a Session needs from its endpoint.
type Host interface {
	// Source returns the local address that the host would use for remote.
	Source(remote netip.AddrPort) (netip.Addr, error)
	// Has reports whether the host still has a local address.
	Has(local netip.Addr) bool
	// Claim has a route's packets sent to this Session, and returns the settings
	// for its Flow. It picks the local port if that is zero.
	Claim(Route) (Route, core.Config, error)
	// Steer has a path leave by the interface of its local address, if it can. It returns the
	// largest packet for that interface, or zero.
	Steer(netio.Path) (maxPacket int)
	// Release undoes Claim.
	Release(Route)
	// Refuse answers a packet that belongs to no subflow.
	Refuse(now time.Time, r Route, p *wire.Packet, code wire.ResetCode)
	// Permits is the local policy on the peer's addresses.
	Permits(remote netip.Addr) bool
	// Random returns a number that nobody can guess.
	Random() uint64
}

// Config is fixed for the life of a Session.
type Config struct {
	Host   Host
	ID     ID
	Server bool
	// Recover keeps the connection when its last subflow fails, and has a client
	// join again.
	Recover    bool
	Bond       bool
	Adaptation uint32 // zero is none
	Timeout    time.Duration
}

// Session is one multipath connection.
type Session struct {
	cfg        Config
	keys       keys
	plain      bool // the peer has no multipath
	open       bool // the first handshake is over
	mayJoin    bool // a client has the server's key, and the server may have opened
	extended   bool // the peer seals its requests and verdicts
	adaptation uint32
	seq        wire.Seq // the last MP_SEQ sent

	subflows []*subflow
	primary  *subflow  // it stays, even closed, until another can take over
	resumeAt time.Time // data waits until then; else zero
	rank     int       // of the subflow that was last preferred
	locals   table
	remotes  table

	operations []*Operation
	outbox     outbox
	inbox      inbox
	recovery   recovery
	bond       bond

	heard, lastData time.Time

	closeWanted        bool      // the owner has no more data
	recoverUntil       time.Time // a close looks for a path until then; zero once that has passed
	peerClosed         bool
	peerAborted, ended bool
	end                core.End

	retired core.Counters
	stats   Stats
}

// Stats counts what happened to a Session.
type Stats struct {
	Changes  uint64 // to what Paths returns
	Moves    uint64 // of the primary
	Rejected uint64 // joins and requests that were forged, malformed or seen before
}

// New returns a Session whose first subflow is made by start, with the settings flow.
func New(now time.Time, cfg Config, r Route, flow core.Config, start func(core.Config) *core.Flow) *Session {
	s := &Session{cfg: cfg, heard: now, rank: 1, seq: wire.Seq(cfg.Host.Random()) & wire.MaxSeq}
	s.keys.own = identity{cfg.ID, [keySize]byte(uintBytes(cfg.Host.Random(), keySize))}
	f := &subflow{s: s, route: r, verified: true, priority: primaryPriority, rank: s.rank}
	f.local = s.locals.add(&address{ip: r.Local, proven: true})
	f.remote = s.remotes.add(&address{ip: r.Remote.Addr(), udpPort: r.Remote.Port(), dccpPort: r.RemotePort,
		proven: true})
	flow.Multipath = f
	f.flow = start(flow)
	s.subflows = []*subflow{f}
	s.primary = f
	return s
}

// Plain reports whether the peer turned out to lack multipath. The first Flow then
// carries on alone, and the Session is of no more use.
func (s *Session) Plain() bool { return s.plain }

// Primary returns the subflow for data. If it is not usable, data must wait.
func (s *Session) Primary() (_ *core.Flow, _ netio.Path, usable bool) {
	return s.primary.flow, s.primary.route.Path, !s.primary.watch.failed && s.resumeAt.IsZero()
}

// Flow returns the Flow of a route, or nil.
func (s *Session) Flow(r Route) *core.Flow {
	if f := s.find(func(f *subflow) bool { return f.route == r }); f != nil {
		return f.flow
	}
	return nil
}

// Uses reports whether a subflow is on a path.
func (s *Session) Uses(path netio.Path) bool {
	return s.find(func(f *subflow) bool { return f.route.Path == path }) != nil
}

func (s *Session) find(match func(*subflow) bool) *subflow {
	if i := slices.IndexFunc(s.subflows, match); i >= 0 {
		return s.subflows[i]
	}
	return nil
}

func (s *Session) count(match func(*subflow) bool) (n int) {
	for _, f := range s.subflows {
		if match(f) {
			n++
		}
	}
	return n
}

// Receive is Flow.Receive for a packet that came by r. Call Advance after a run of them.
func (s *Session) Receive(now time.Time, r Route, p *wire.Packet, ecn netio.ECN, room core.Room) (deliver bool) {
	flow := s.Flow(r)
	if flow == nil {
		flow = s.admit(now, r, p)
	}
	return flow != nil && flow.Receive(now, p, ecn, room)
}

// Advance fires the timers that are due, and acts on what packets have brought.
func (s *Session) Advance(now time.Time) {
	if due(s.resumeAt, now) {
		s.resumeAt = time.Time{}
	}
	s.beginClose(now)
	for _, f := range s.subflows {
		f.advance(now)
	}
	s.advanceClose(now)
	if s.ended || s.closing() || !s.open && !s.mayJoin {
		return
	}
	s.choose(now)
	s.recoverPath(now)
	if !s.open {
		return
	}
	s.advanceBond(now)
	s.rejoin(now)
	for again := true; again; again = s.advanceOutbox(now) {
		s.advanceOperations(now)
		s.tidyAddresses()
	}
}

// Pending reports whether AppendControl has work to do.
func (s *Session) Pending(now time.Time) bool {
	return s.find(func(f *subflow) bool { return f.flow.Ended() || f.flow.Pending(now) }) != nil
}

// AppendControl is Flow.AppendControl, and also says where the packet goes. It
// forgets each subflow that has sent its last.
func (s *Session) AppendControl(now time.Time, b []byte) (_ []byte, _ netio.Path, ok bool) {
	for _, f := range s.subflows {
		if b, ok := f.flow.AppendControl(now, b); ok {
			return b, f.route.Path, true
		}
	}
	s.subflows = slices.DeleteFunc(s.subflows, func(f *subflow) bool {
		if f.closeHandled {
			s.retired.Add(f.flow.Counters())
			if f.joined {
				s.cfg.Host.Release(f.route)
			}
		}
		return f.closeHandled
	})
	return b, netio.Path{}, false
}

// Deadline returns when Advance must next be called; zero means never.
func (s *Session) Deadline(now time.Time) (at time.Time) {
	if s.ended {
		return at
	}
	at = s.resumeAt
	for _, f := range s.subflows {
		at = tick.Earlier(at, f.deadline(now))
	}
	if s.primary.flow.Ended() {
		at = tick.Earlier(at, s.heard.Add(s.cfg.Timeout))
	}
	if s.closeWanted {
		at = tick.Earlier(at, s.recoverUntil)
	}
	if s.closing() {
		return at
	}
	at = tick.Earlier(at, s.bondDeadline())
	if len(s.operations) > 0 {
		at = tick.Earlier(at, s.operations[0].wakeAt)
	}
	return tick.Earlier(at, tick.Earlier(s.outbox.resendAt, s.recovery.at))
}

// MaxDatagram returns the largest datagram that every open path takes (§3.9).
func (s *Session) MaxDatagram() int {
	size := s.primary.flow.MaxDatagram()
	for _, f := range s.subflows {
		if f != s.primary && f.usable() {
			size = min(size, f.flow.MaxDatagram())
		}
	}
	return size
}

// Counters returns the packet counts of all subflows, past and present.
func (s *Session) Counters() core.Counters {
	sum := s.retired
	for _, f := range s.subflows {
		sum.Add(f.flow.Counters())
	}
	return sum
}

// Stats returns the Session's own counts.
func (s *Session) Stats() Stats { return s.stats }

// PeerAdaptation returns the peer's adaptation indication, or zero.
func (s *Session) PeerAdaptation() uint32 { return s.adaptation }

// State is what a path is doing.
type State uint8

// The states.
const (
	Joining State = iota
	Primary
	Standby
	Failed
	Closing
	Bonded
)

// Path describes one subflow.
type Path struct {
	netio.Path
	State        State
	RTT, PeerRTT time.Duration
	Rate         ccid.Rate
	Counters     core.Counters
}

// Paths lists the subflows, oldest first. A server leaves out those that have not
// proved themselves, since anybody can start one.
func (s *Session) Paths(now time.Time) (paths []Path) {
	for _, f := range s.subflows {
		if state, listed := f.state(); listed {
			status := f.flow.Status(now)
			paths = append(paths, Path{f.route.Path, state, status.RTT, f.peerRTT, status.Rate, f.flow.Counters()})
		}
	}
	return paths
}
