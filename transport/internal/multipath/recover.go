package multipath

import (
	"net/netip"
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/core"
)

// recovery is a client's search for a path when it has none that works.
type recovery struct {
	at time.Time // of the next look; zero if there is no search
}

const (
	// lookInterval is how often the host is asked for its routes. That sends nothing.
	lookInterval = 100 * time.Millisecond
	// refusedInterval is the pause after a join that was turned down.
	refusedInterval = time.Second
)

// recovers reports whether the connection would outlive its last subflow.
func (s *Session) recovers() bool {
	outOfTime := s.closeWanted && s.recoverUntil.IsZero()
	return s.cfg.Recover && (s.open || s.mayJoin) && !s.peerClosed && !outOfTime
}

// recoverPath joins from wherever the client is now, and from each address that the
// application added, to the server's addresses that have worked before.
func (s *Session) recoverPath(now time.Time) {
	switch {
	case s.cfg.Server || !s.cfg.Recover:
		return
	case s.primary.usable():
		s.recovery = recovery{}
		for _, f := range s.subflows { // the old path is back, or another has won
			if f.purpose == forRecovery && f.flow.State() == core.Request && !f.local.pinned {
				f.discard()
			}
		}
		return
	case now.Before(s.recovery.at):
		return
	}
	s.recovery.at = now.Add(lookInterval)
	try := func(local, remote *address) {
		if local != nil && remote != nil &&
			s.find(func(f *subflow) bool { return f.joining() && f.local == local && f.remote == remote }) == nil {
			_, _ = s.join(now, local, remote, forRecovery) // the next look tries again
		}
	}
	for _, remote := range s.remotes.all {
		if remote.proven {
			try(s.sourceFor(remote, nil), remote)
		}
	}
	for _, local := range s.locals.all {
		if local.pinned && !local.leaving {
			try(local, s.remoteFor(local.ip))
		}
	}
}

// sourceFor returns the local address from which to call remote, or nil. That is the
// host's choice, unless the connection lacks it and can use other instead.
func (s *Session) sourceFor(remote, other *address) *address {
	ip, err := s.cfg.Host.Source(netip.AddrPortFrom(remote.ip, remote.udpPort))
	switch known := s.locals.byIP(ip); {
	case err != nil:
		return nil
	case known != nil:
		return known
	case other != nil && !other.leaving && other.ip.Is4() == remote.ip.Is4():
		return other
	default:
		return s.addLocal(ip)
	}
}

// remoteFor returns the server's address that is best called from local, or nil.
func (s *Session) remoteFor(local netip.Addr) *address {
	fits := func(a *address) bool { return a.proven && a.ip.Is4() == local.Is4() }
	if a := s.primary.remote; fits(a) && s.remotes.byID(a.id) == a {
		return a
	}
	return s.remotes.find(fits)
}
