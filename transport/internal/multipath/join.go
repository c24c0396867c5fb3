package multipath

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport/internal/core"
	"github.com/dccpmedia/dccpmedia/transport/internal/feature"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// This file is the two handshakes of RFC 9897 §3.3. Only the client starts one.

// purpose is why a client joins.
type purpose uint8

const (
	forStandby purpose = iota
	forAdvertisement
	forRecovery
)

const (
	// maxSubflows bounds a connection's verified subflows, and maxJoining the rest.
	maxSubflows = 2 * MaxAddresses
	maxJoining  = MaxAddresses
	// maxEnded bounds those that only wait to send their Reset.
	maxEnded = 64

	// joinIntervals is how long a join is tried, in first intervals: four Requests
	// and a wait for the last.
	joinIntervals   = 10
	minJoinInterval = 200 * time.Millisecond
)

func (s *Session) joinInterval(now time.Time) time.Duration {
	return max(2*s.primary.roundTrip(now), minJoinInterval)
}

func (s *Session) joinTime(now time.Time) time.Duration { return joinIntervals * s.joinInterval(now) }

func (f *subflow) joining() bool     { return f.alive() && !f.verified }
func (f *subflow) established() bool { return f.alive() && f.verified }
func (f *subflow) working() bool     { return f.established() && !f.watch.failed }

// twin returns another live subflow between the same two addresses, or nil.
func (f *subflow) twin() *subflow {
	return f.s.find(func(other *subflow) bool {
		return other != f && other.alive() && other.local == f.local && other.remote == f.remote
	})
}

// join starts a client's subflow.
func (s *Session) join(now time.Time, local, remote *address, why purpose) (*subflow, error) {
	if s.count((*subflow).joining) >= maxJoining {
		return nil, NoResources
	}
	path := netio.Path{Local: local.ip, Remote: netip.AddrPortFrom(remote.ip, remote.udpPort)}
	f, cfg, err := s.newSubflow(now, Route{Path: path, RemotePort: remote.dccpPort}, local, remote)
	if err != nil {
		return nil, err
	}
	cfg.RequestInterval = s.joinInterval(now)
	f.flow = core.NewClient(now, cfg)
	f.purpose = why
	s.stats.Changes++
	return f, nil
}

func (s *Session) newSubflow(now time.Time, r Route, local, remote *address) (*subflow, core.Config, error) {
	if len(s.subflows) >= maxSubflows+maxJoining+maxEnded {
		return nil, core.Config{}, NoResources
	}
	r, cfg, err := s.cfg.Host.Claim(r)
	if err != nil {
		return nil, cfg, err
	}
	if local.pinned {
		cfg.RoutePacket = cmp.Or(s.cfg.Host.Steer(r.Path), cfg.RoutePacket)
	}
	f := &subflow{
		s: s, route: r, local: local, remote: remote,
		joined: true, nonce: s.newNonce(), joinBy: now.Add(s.joinTime(now)), priority: standbyPriority,
	}
	cfg.Multipath = f
	s.subflows = append(s.subflows, f)
	return f, cfg, nil
}

// admit returns a server's Flow for a packet that has none, if that is a join.
func (s *Session) admit(now time.Time, r Route, p *wire.Packet) *core.Flow {
	var in signals
	in.parse(p.Options)
	local := s.locals.byIP(r.Local)
	var code wire.ResetCode
	switch {
	case s.closing() || s.ended: // §3.2.11
		return nil
	case !s.cfg.Server || p.Type != wire.Request || in.join.suboption == nil || in.join.target() != s.keys.own.id:
		code = wire.ResetNoConnection
	case !s.open: // §3.2.2
		code = wire.ResetNoConnection
	case !in.offered || core.IsThin(p): // §3.6
		s.stats.Rejected++
		code = wire.ResetOptionError
	case local == nil || !s.cfg.Host.Permits(r.Remote.Addr()):
		code = wire.ResetConnectionRefused
	case !s.hasRoomFor(local, in.join.suboption[1]):
		code = wire.ResetTooBusy // §3.10
		s.checkPaths(now)
	default:
		// Anybody who has seen the Connection Identifier can get this far, so a
		// full table must not keep the real client out.
		if s.count((*subflow).joining) >= maxJoining {
			s.find((*subflow).joining).abandonJoin()
		}
		// The address enters the table once it is verified.
		f, cfg, err := s.newSubflow(now, r, local, &address{id: in.join.suboption[1], ip: r.Remote.Addr()})
		if err == nil {
			f.theirs = nonce(in.join.suboption[6:])
			f.hearBond(&in)
			f.flow = core.NewServer(now, cfg, p)
			return f.flow
		}
		code = wire.ResetTooBusy
	}
	s.cfg.Host.Refuse(now, r, p, code)
	return nil
}

// abandonJoin gives up a handshake. To a server that looks like a replayed Request.
func (f *subflow) abandonJoin() {
	f.discard()
	if f.s.cfg.Server {
		f.s.stats.Rejected++
	}
}

// hasRoomFor reports whether a server can take a subflow from an Address ID. What has
// failed does not count, since makeRoomFor clears it away.
func (s *Session) hasRoomFor(local *address, id uint8) bool {
	remote := s.remotes.byID(id)
	others := s.count(func(f *subflow) bool { return f.working() && (f.local != local || f.remote != remote) })
	return others < maxSubflows && (remote != nil || !s.remotes.full() || s.deadRemote() != nil)
}

// makeRoomFor has a server give up a dead address or subflow, if a join needs its place. The
// client's MP_REMOVEADDR needs a working path, and this join may be its only way to one. The
// join has proved itself by now, so a stranger cannot cause this.
func (s *Session) makeRoomFor(joined *subflow) {
	if s.remotes.byID(joined.remote.id) == nil && s.remotes.full() {
		s.forget(&s.remotes, s.deadRemote())
	}
	failed := s.find(func(f *subflow) bool { return f.established() && f.watch.failed })
	if failed != nil && s.count((*subflow).established) >= maxSubflows {
		failed.discard()
	}
}

// checkPaths has every subflow show that it still works. An idle one that the client has left
// would otherwise hold its place until the timeout.
func (s *Session) checkPaths(now time.Time) {
	for _, f := range s.subflows {
		if f.working() {
			f.watch.expect(now)
		}
	}
}

func (f *subflow) appendHandshake(b wire.Options, t wire.Type) wire.Options {
	s := f.s
	if t == wire.Request {
		b = b.Add(wire.OptChangeR, byte(feature.MultipathCapable), version)
	} else {
		b = b.Add(wire.OptConfirmL, byte(feature.MultipathCapable), version, version)
	}
	if !f.joined {
		b = build(mpKey, []byte{0}, uintBytes(uint64(s.keys.own.id), 4), []byte{plainKey},
			s.keys.own.key[:]).appendTo(b)
		hello := build(mpExp, []byte{expHello})
		if s.cfg.Adaptation != 0 {
			hello = wire.AppendUint(hello, uint64(s.cfg.Adaptation), 4)
		}
		return hello.appendTo(b)
	}
	b = build(mpJoin, []byte{f.local.id}, uintBytes(uint64(s.keys.peer.id), 4), f.nonce[:]).appendTo(b)
	if t == wire.Response {
		b = build(mpHMAC, s.keys.sign(f.nonce[:], f.theirs[:])).appendTo(b)
	}
	if t == wire.Request && s.extended || f.bonds {
		b = s.bondOption().appendTo(b)
	}
	return b
}

// receiveHandshake takes a packet that comes before OPEN.
func (f *subflow) receiveHandshake(p *wire.Packet, in *signals) *wire.ResetCause {
	s, state := f.s, f.flow.State()
	opens := p.Type != wire.Request && p.Type != wire.Response && (state == core.Respond || p.Type != wire.Sync)
	if !f.joined {
		s.open = opens
		if state == core.Request || p.Type == wire.Request && f.flow.Counters().PacketsReceived == 1 {
			s.learnPeer(in)
		}
		return nil
	}
	proven := true
	switch {
	case state == core.Request:
		proven = in.agreed && in.join.suboption != nil && in.join.target() == s.keys.own.id
		if proven {
			f.theirs = nonce(in.join.suboption[6:])
			proven = s.keys.verify(in.join.mac, f.theirs[:], f.nonce[:])
		}
	case state == core.Respond && opens:
		proven = s.keys.verify(in.loneMAC, f.theirs[:], f.nonce[:])
	}
	switch {
	case !proven:
		return wire.Blame(wire.ResetOptionError, wire.Option{Type: wire.OptMultipath, Data: []byte{byte(mpHMAC)}})
	case state == core.Request:
		f.hearBond(in)
		f.takeResponse()
	case !opens:
	case !s.cfg.Server:
		f.verify()
	case s.hasRoomFor(f.local, f.remote.id):
		s.makeRoomFor(f)
		f.verify()
	default:
		return &wire.ResetCause{Code: wire.ResetTooBusy}
	}
	return nil
}

// takeResponse notes that the server has answered a join with its proof. The client's own
// proof follows, so the server may verify the join even if the client never hears of that.
func (f *subflow) takeResponse() {
	f.answered = true
	f.local.claimed = true
	if f.purpose == forAdvertisement {
		f.s.inbox.misses--
	}
	if old := f.twin(); old != nil {
		old.flow.Supersede()
	}
}

// learnPeer takes the first Request or Response, or falls back (§3.6).
func (s *Session) learnPeer(in *signals) {
	peer, ok := in.identity()
	if !ok || !s.cfg.Server && !in.agreed {
		s.plain = true
		s.primary.flow.FallBack()
		return
	}
	s.keys.peer = peer
	s.extended = in.hello != nil
	s.mayJoin = !s.cfg.Server
	if len(in.hello) == 4 {
		s.adaptation = uint32(wire.Uint(in.hello))
	}
}

// verify ends a join. The subflow replaces any between the same two addresses.
func (f *subflow) verify() {
	s := f.s
	if known := s.remotes.byID(f.remote.id); known != nil {
		f.remote = known
	} else {
		s.remotes.insert(f.remote)
	}
	for _, old := range s.subflows {
		samePath := old.local == f.local && old.remote == f.remote
		recovered := f.purpose == forRecovery && old.watch.failed
		if old.established() && (samePath || recovered) {
			if old == s.primary {
				s.prefer(f)
			}
			old.discard()
		}
	}
	f.verified = true
	s.bond.agreed = s.bond.agreed || f.bonds
	f.joinBy = time.Time{}
	f.local.proven = true
	f.remote.proven = true
	f.demoted = !s.extended && f.priority == standbyPriority // to others a new subflow is a primary
	s.open = true
	s.stats.Changes++
}
