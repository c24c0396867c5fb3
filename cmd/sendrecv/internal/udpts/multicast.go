package udpts

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// groupSocket is what a socket of either family does about groups.
type groupSocket interface {
	JoinGroup(*net.Interface, net.Addr) error
	JoinSourceSpecificGroup(_ *net.Interface, group, source net.Addr) error
	SetMulticastInterface(*net.Interface) error
}

func (s *settings) groupSocket(socket *net.UDPConn) groupSocket {
	if s.address.Addr().Is4() {
		return ipv4.NewPacketConn(socket)
	}
	return ipv6.NewPacketConn(socket)
}

// device returns the interface that has the local address, or that the group's zone names. It returns nil to leave
// the choice to the host's routes.
func (s *settings) device() (*net.Interface, error) {
	if zone := cmp.Or(s.local.Zone(), s.address.Addr().Zone()); zone != "" {
		return net.InterfaceByName(zone)
	}
	if !s.local.IsValid() || s.local.IsUnspecified() {
		return nil, nil //nolint:nilnil // that is how package net spells the default
	}
	devices, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	for i := range devices {
		networks, _ := devices[i].Addrs() // an interface may have gone meanwhile
		for _, network := range networks {
			if prefix, err := netip.ParsePrefix(network.String()); err == nil && prefix.Addr() == s.local {
				return &devices[i], nil
			}
		}
	}
	return nil, fmt.Errorf("no interface of this machine has the address %v", s.local)
}

// join asks the network for the group's datagrams: those of the listed sources, if there are any.
func (s *settings) join(socket *net.UDPConn) error {
	device, err := s.device()
	if err != nil {
		return err
	}
	group := &net.UDPAddr{IP: s.address.Addr().AsSlice()}
	if s.sources == nil {
		return s.groupSocket(socket).JoinGroup(device, group)
	}
	for _, source := range s.sources {
		err := s.groupSocket(socket).JoinSourceSpecificGroup(device, group, &net.UDPAddr{IP: source.AsSlice()})
		if err != nil {
			return err
		}
	}
	return nil
}

// destinations has a socket tell where each datagram was sent. It returns the size of that message and a function
// to read it, which gives nil if the host does not tell.
func (s *settings) destinations(socket *net.UDPConn) (size int, read func([]byte) net.IP) {
	if s.address.Addr().Is4() {
		_ = ipv4.NewPacketConn(socket).SetControlMessage(ipv4.FlagDst, true)
		return len(ipv4.NewControlMessage(ipv4.FlagDst)), func(b []byte) net.IP {
			var message ipv4.ControlMessage
			_ = message.Parse(b)
			return message.Dst
		}
	}
	_ = ipv6.NewPacketConn(socket).SetControlMessage(ipv6.FlagDst, true)
	return len(ipv6.NewControlMessage(ipv6.FlagDst)), func(b []byte) net.IP {
		var message ipv6.ControlMessage
		_ = message.Parse(b)
		return message.Dst
	}
}

// aim sets the interface and the time to live of what a socket sends.
func (s *settings) aim(socket *net.UDPConn) error {
	host, ttl := s.address.Addr(), s.ttl
	if host.IsMulticast() {
		device, err := s.device()
		if err == nil && device != nil {
			err = s.groupSocket(socket).SetMulticastInterface(device)
		}
		if err != nil {
			return err
		}
		if ttl < 0 {
			ttl = 16 // as in ffmpeg
		}
	}
	switch {
	case ttl < 0:
		return nil
	case host.Is4() && host.IsMulticast():
		return ipv4.NewPacketConn(socket).SetMulticastTTL(ttl)
	case host.Is4():
		return ipv4.NewPacketConn(socket).SetTTL(ttl)
	case host.IsMulticast():
		return ipv6.NewPacketConn(socket).SetMulticastHopLimit(ttl)
	default:
		return ipv6.NewPacketConn(socket).SetHopLimit(ttl)
	}
}
