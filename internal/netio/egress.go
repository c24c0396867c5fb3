package netio

import "net/netip"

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
