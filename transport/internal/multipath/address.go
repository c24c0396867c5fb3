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
	pinned  bool     // the application added it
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

// tidyAddresses withdraws the local addresses that are being deleted, and those that
// a client only passed through, once their subflows have gone (RFC 9897 §3.2.9).
func (s *Session) tidyAddresses() {
	s.locals.all = slices.DeleteFunc(s.locals.all, func(a *address) bool {
		passing := !s.cfg.Server && !a.pinned
		switch {
		case a.removal != nil:
			return a.removal.done // only now is the ID free
		case !a.leaving && !passing, s.find(uses(a)) != nil:
		case !a.proven && !s.cfg.Server:
			return true // the server has never heard of it
		case a.leaving || s.primary.usable():
			n := s.newNonce()
			a.leaving, a.removal = true, s.ask(build(mpRemoveAddr, []byte{a.id}, n[:]), nil)
		}
		return false
	})
}
