package netio

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

func (s *kernelSocket) Route(remote netip.AddrPort) (Path, error) {
	local := AddrPort(s.LocalAddr()).Addr()
	err := s.checkFamily(remote.Addr())
	if err == nil && local.IsUnspecified() {
		local, err = SourceFor(remote)
	}
	return Path{Remote: remote, Local: local.WithZone("")}, err
}

// checkFamily says why the socket cannot carry addr's version of IP, if it cannot.
func (s *kernelSocket) checkFamily(addr netip.Addr) error {
	bound := AddrPort(s.LocalAddr()).Addr()
	switch {
	case addr.Is6() && (!s.inet6 || bound.Is4()):
		return errors.New("the socket is for IPv4 alone")
	case addr.Is4() && (s.only6 || bound.Is6() && !bound.IsUnspecified()):
		return errors.New("the socket is for IPv6 alone")
	default:
		return nil
	}
}

func (s *kernelSocket) CheckSource(local netip.Addr) error {
	if bound := AddrPort(s.LocalAddr()).Addr(); !bound.IsUnspecified() && bound != local {
		return fmt.Errorf("the socket is bound to %v alone", bound)
	}
	if err := s.checkFamily(local); err != nil {
		return err
	}
	probe, err := net.ListenUDP("udp", &net.UDPAddr{IP: local.AsSlice()})
	if err != nil {
		return fmt.Errorf("not an address of this host: %w", err)
	}
	return probe.Close()
}

// RouteMTU asks a second socket, since only a connected one has a route. That sends nothing.
func (*kernelSocket) RouteMTU(path Path) int {
	inet6 := path.Remote.Addr().Is6()
	family, level, option := unix.AF_INET, unix.IPPROTO_IP, unix.IP_MTU
	if inet6 {
		family, level, option = unix.AF_INET6, unix.IPPROTO_IPV6, unix.IPV6_MTU
	}
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0
	}
	defer unix.Close(fd)

	var zones zoneCache
	attach := func(trap uintptr, addr netip.AddrPort) bool {
		var sa sockaddr
		size := sa.set(addr, inet6, &zones)
		_, _, errno := unix.Syscall(trap, uintptr(fd), uintptr(unsafe.Pointer(&sa)), uintptr(size))
		return errno == 0
	}
	// Routing rules may go by the source address.
	source := netip.AddrPortFrom(path.Local.WithZone(path.Remote.Addr().Zone()), 0)
	if path.Local.IsValid() && !attach(unix.SYS_BIND, source) || !attach(unix.SYS_CONNECT, path.Remote) {
		return 0
	}
	mtu, err := unix.GetsockoptInt(fd, level, option)
	if err != nil {
		return 0
	}
	return mtu
}
