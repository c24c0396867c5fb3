package netio

import (
	"cmp"
	"net"
	"net/netip"

	"golang.org/x/sys/unix"
)

// EgressFor returns the interface that holds a path's local address, if that has a route to the peer.
// It sends nothing, and needs no privilege.
func EgressFor(path Path) Egress {
	remote := path.Remote.Addr()
	if !path.Local.IsValid() || remote.IsLoopback() || remote.Zone() != "" {
		return Egress{}
	}
	usual, _ := routeQuery{to: remote}.ask() // there may be none
	bySource, err := routeQuery{to: remote, from: path.Local}.ask()
	hasSourceRule := err == nil && bySource.index != usual.index
	if usual.kind == unix.RTN_LOCAL || hasSourceRule {
		return Egress{}
	}
	ifi := InterfaceOf(path.Local)
	own, exists := routeBy(&ifi, remote)
	// For IPv6, Linux insists on the interface only if it may choose the source address itself.
	if !exists || remote.Is6() && own.source != path.Local {
		return Egress{}
	}
	return Egress{Index: int32(ifi.Index), MTU: int32(cmp.Or(own.mtu, ifi.MTU)), ImpliesSource: remote.Is6()}
}

// Uplinks returns the interfaces that are up and have a route to remote. It sends nothing.
func Uplinks(remote netip.Addr) (uplinks []Uplink, _ error) {
	interfaces, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	usual, _ := routeQuery{to: remote}.ask() // there may be none
	for _, ifi := range interfaces {
		if usual.kind == unix.RTN_LOCAL {
			if ifi.Flags&net.FlagLoopback != 0 {
				return []Uplink{{ifi.Name, usual.source}}, nil
			}
			continue
		}
		own, exists := routeBy(&ifi, remote)
		if exists && holds(&ifi, own.source) && !own.source.IsLinkLocalUnicast() {
			uplinks = append(uplinks, Uplink{ifi.Name, own.source})
		}
	}
	return uplinks, nil
}

// routeBy returns the route to remote that leaves by an interface.
func routeBy(ifi *net.Interface, remote netip.Addr) (_ route, exists bool) {
	if ifi.Flags&(net.FlagRunning|net.FlagLoopback) != net.FlagRunning {
		return route{}, false
	}
	// Asked for an interface without a route, IPv4 supposes that the peer is on its link. So the table comes first.
	if _, err := (routeQuery{to: remote, index: ifi.Index, flags: unix.RTM_F_FIB_MATCH}).ask(); err != nil {
		return route{}, false
	}
	r, err := routeQuery{to: remote, index: ifi.Index}.ask()
	return r, err == nil && r.kind == unix.RTN_UNICAST && r.index == ifi.Index
}
