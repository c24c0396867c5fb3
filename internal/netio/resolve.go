package netio

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
)

// Resolve looks up a UDP "host:port", and returns it in the form that ReadBatch gives
// for the replies. Among a name's addresses it prefers those that check accepts, and
// then IPv4. An empty or unspecified host means this one.
func Resolve(ctx context.Context, address string, check func(netip.AddrPort) error) (netip.AddrPort, error) {
	host, service, err := net.SplitHostPort(address)
	if err != nil {
		return netip.AddrPort{}, err
	}
	port, err := net.DefaultResolver.LookupPort(ctx, "udp", service)
	if err != nil {
		return netip.AddrPort{}, err
	}
	if port == 0 {
		return netip.AddrPort{}, errors.New("cannot call port 0")
	}
	ips, err := lookUp(ctx, host)
	if err != nil {
		return netip.AddrPort{}, err
	}

	var v4, v6 []netip.AddrPort
	for _, ip := range ips {
		ip, err = withUsualZone(ip.Unmap())
		switch {
		case err != nil:
		case ip.Is4():
			v4 = append(v4, netip.AddrPortFrom(ip, uint16(port)))
		default:
			v6 = append(v6, netip.AddrPortFrom(ip, uint16(port)))
		}
	}
	choices := slices.Concat(v4, v6)
	if len(choices) == 0 {
		return netip.AddrPort{}, err
	}
	if len(choices) > 1 {
		for _, choice := range choices {
			if check(choice) == nil {
				return choice, nil
			}
		}
	}
	return choices[0], nil // if it has no route, using it will say so
}

// CheckRoute says why the host cannot reach remote, if it cannot.
func CheckRoute(remote netip.AddrPort) error {
	_, err := SourceFor(remote)
	return err
}

func lookUp(ctx context.Context, host string) ([]netip.Addr, error) {
	loopback4 := netip.AddrFrom4([4]byte{127, 0, 0, 1})
	ip, err := netip.ParseAddr(host)
	switch {
	case host == "":
		return []netip.Addr{loopback4, netip.IPv6Loopback()}, nil
	case err != nil:
		return net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	case ip == netip.IPv4Unspecified():
		return []netip.Addr{loopback4}, nil
	case ip == netip.IPv6Unspecified():
		return []netip.Addr{netip.IPv6Loopback()}, nil
	default:
		return []netip.Addr{ip}, nil
	}
}

// withUsualZone writes an address's zone as the host does on what arrives from there:
// the interface's name for a link-local address, and nothing for any other.
func withUsualZone(ip netip.Addr) (netip.Addr, error) {
	zone := ip.Zone()
	if ip.Is4() || !ip.IsLinkLocalUnicast() {
		return ip.WithZone(""), nil
	}
	if zone == "" {
		return ip, fmt.Errorf("the link-local address %v needs a zone, as in %[1]v%%eth0", ip)
	}
	ifi, err := net.InterfaceByName(zone)
	if index, notNumber := strconv.Atoi(zone); err != nil && notNumber == nil {
		ifi, err = net.InterfaceByIndex(index)
	}
	if err != nil {
		return ip, fmt.Errorf("the zone of %v is not an interface of this host", ip)
	}
	return ip.WithZone(ifi.Name), nil
}
