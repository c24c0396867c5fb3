package multipath

import (
	"net/netip"
	"slices"
)

// MaxAddresses bounds the addresses of each end.
const MaxAddresses = 8

// address is one end's address, under the Address ID that its owner gave it.
type address struct {
	id     uint8
	ip     netip.Addr // zero if the socket cannot tell
	proven bool       // a subflow has been verified on it

	// Of the server's, at a client.
	udpPort, dccpPort uint16

	// Of this end's own.
	claimed bool     // a client has sent a join's proof under its ID, so the server may hold it
	pinned  bool     // the application added it
	backup  bool     // it is for when the others fall short
	leaving bool     // it is being deleted
	removal *request // its MP_REMOVEADDR
}

type table struct {
	all    []*address
	nextID uint8
}

// add gives a an ID that is not in use.
func (t *table) add(a *address) *address {
	for t.byID(t.nextID) != nil {
		t.nextID++
	}
	a.id = t.nextID
	t.nextID++
	return t.insert(a)
}

func (t *table) insert(a *address) *address {
	t.all = append(t.all, a)
	return a
}

func (t *table) remove(a *address) {
	t.all = slices.DeleteFunc(t.all, func(other *address) bool { return other == a })
}

func (t *table) full() bool { return len(t.all) >= MaxAddresses }

func (t *table) find(match func(*address) bool) *address {
	if i := slices.IndexFunc(t.all, match); i >= 0 {
		return t.all[i]
	}
	return nil
}

func (t *table) byID(id uint8) *address { return t.find(func(a *address) bool { return a.id == id }) }

func (t *table) byIP(ip netip.Addr) *address {
	return t.find(func(a *address) bool { return a.ip == ip && !a.leaving })
}

// uses returns a test for the live subflows at either end of which is a.
func uses(a *address) func(*subflow) bool {
	return func(f *subflow) bool { return f.alive() && (f.local == a || f.remote == a) }
}

// passing reports whether a local address is one that a client only happened to call from.
func (s *Session) passing(a *address) bool { return !s.cfg.Server && !a.pinned && !a.leaving }

// addLocal enters an address of this host, or returns nil if there is no room.
//
// A client that moves quickly leaves addresses behind, and it can withdraw them only over a
// working path. If they fill the table, the new address takes over the ID of one. The server
// sees what a NAT would show it, a known ID at a new place, and needs no room either.
func (s *Session) addLocal(ip netip.Addr) *address {
	if !s.locals.full() {
		return s.locals.add(&address{ip: ip})
	}
	old := s.locals.find(func(a *address) bool { return s.passing(a) && s.find(uses(a)) == nil })
	if old == nil {
		old = s.locals.find(func(a *address) bool { return s.passing(a) && !s.cfg.Host.Has(a.ip) })
	}
	if old == nil {
		return nil
	}
	s.forget(&s.locals, old)
	return s.locals.insert(&address{id: old.id, ip: ip, claimed: old.claimed || old.proven})
}

// forget takes an address out of its table, and resets its subflows.
func (s *Session) forget(t *table, a *address) {
	t.remove(a)
	for _, f := range s.subflows {
		if f.local == a || f.remote == a {
			f.discard()
		}
	}
}

// deadRemote returns the oldest of the peer's addresses that has no working subflow, or nil.
func (s *Session) deadRemote() *address {
	return s.remotes.find(func(a *address) bool {
		return s.find(func(f *subflow) bool { return f.remote == a && f.working() }) == nil
	})
}

// tidyAddresses withdraws the local addresses that are being deleted, and those that
// a client only passed through, once their subflows have gone (RFC 9897 §3.2.9).
func (s *Session) tidyAddresses() {
	s.locals.all = slices.DeleteFunc(s.locals.all, func(a *address) bool {
		switch {
		case a.removal != nil:
			return a.removal.done // only now is the ID free
		case !a.leaving && !s.passing(a), s.find(uses(a)) != nil:
		case !s.cfg.Server && !a.proven && !a.claimed:
			return true // the server has never heard of it
		case a.leaving || s.primary.usable() && len(s.outbox.queue) == 0:
			// A passing address waits until its request can leave at once. Until then the
			// client may come back to it, or give its ID to another.
			n := s.newNonce()
			a.leaving = true
			a.removal = s.ask(build(mpRemoveAddr, []byte{a.id}, n[:]), nil)
		}
		return false
	})
}
