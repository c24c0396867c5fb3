package netio

import (
	"net"
	"net/netip"
	"slices"
)

// Egress makes a datagram leave by one interface. A host routes by destination, so without that, or a
// routing rule for each source address, all paths to a peer would take the same link. The zero value
// leaves the choice to the host.
type Egress struct {
	Index int32 // of the interface
	MTU   int32 // of its route to the peer
	// ImpliesSource says that the interface must be named instead of the source address, and not beside it.
	ImpliesSource bool
}

// An Uplink is an interface that has a route to a peer, and the address from which it would send there.
type Uplink struct {
	Name string
	Addr netip.Addr
}

// InterfaceOf returns the interface that holds an address, or the zero value.
func InterfaceOf(addr netip.Addr) net.Interface {
	interfaces, _ := net.Interfaces() // without them, none is found
	for _, ifi := range interfaces {
		if holds(&ifi, addr) {
			return ifi
		}
	}
	return net.Interface{}
}

func holds(ifi *net.Interface, addr netip.Addr) bool {
	networks, _ := ifi.Addrs() // an interface that has just gone has none
	return slices.ContainsFunc(networks, func(a net.Addr) bool {
		network, err := netip.ParsePrefix(a.String())
		return err == nil && network.Addr() == addr
	})
}
