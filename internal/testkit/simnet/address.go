package simnet

import (
	"errors"
	"maps"
	"net/netip"
	"slices"

	"github.com/dccpmedia/dccpmedia/internal/netio"
)

var errNoAddress = errors.New("not an address of this host")

// SetAddresses replaces the addresses of the socket's host. Routes take the first.
// What was on its way to an address that has gone is lost.
func (s *Socket) SetAddresses(addrs ...netip.Addr) {
	s.net.mu.Lock()
	defer s.net.mu.Unlock()
	s.addrs = slices.Clone(addrs)
	s.inbox = slices.DeleteFunc(s.inbox, func(a arrival) bool { return !slices.Contains(addrs, a.Local) })
	s.attach()
}

// Rebind acts as a NAT that forgets its mapping: the socket's datagrams come from
// another port, and those to the old one are lost.
func (s *Socket) Rebind() {
	s.net.mu.Lock()
	defer s.net.mu.Unlock()
	s.port++
	s.inbox = nil
	s.attach()
}

// CheckSource implements netio.Socket.
func (s *Socket) CheckSource(local netip.Addr) error {
	s.net.mu.Lock()
	defer s.net.mu.Unlock()
	if !slices.Contains(s.addrs, local) {
		return errNoAddress
	}
	return nil
}

var _ netio.Socket = (*Socket)(nil)

// The rest runs under the network's lock.

func (s *Socket) source() (first netip.Addr) {
	if len(s.addrs) > 0 {
		first = s.addrs[0]
	}
	return first
}

func (s *Socket) attach() {
	s.detach()
	for _, addr := range s.addrs {
		s.net.sockets[netip.AddrPortFrom(addr, s.port)] = s
	}
}

func (s *Socket) detach() {
	maps.DeleteFunc(s.net.sockets, func(_ netip.AddrPort, other *Socket) bool { return other == s })
}
