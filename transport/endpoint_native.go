package transport

import (
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/dccpmedia/dccpmedia/internal/netio"
)

// This file has what differs for an endpoint that speaks DCCP straight on IP, besides the checksum.
// On UDP each socket has all the DCCP ports to itself. Native endpoints share the host's.

// Native reports whether the endpoint speaks DCCP straight on IP. See Config.Native.
func (e *Endpoint) Native() bool { return e.native != nil }

// overhead returns the size of the headers in front of a DCCP packet to addr.
func (e *Endpoint) overhead(addr netip.Addr) int {
	const udpHeader = 8
	if e.Native() {
		return netio.Overhead(addr) - udpHeader
	}
	return netio.Overhead(addr)
}

// holdPort counts one use of a local DCCP port, until releasePort.
func (e *Endpoint) holdPort(port uint16) error {
	if !e.Native() {
		return nil
	}
	err := e.native.Hold(port)
	if errors.Is(err, netio.ErrPortHeld) {
		return fmt.Errorf("%w: %d: %w", ErrPortInUse, port, err)
	}
	return err
}

func (e *Endpoint) releasePort(port uint16) {
	if e.Native() {
		e.native.Release(port)
	}
}

// withDCCPPort returns the address of a peer that has this DCCP port. Without UDP there is no other.
func (e *Endpoint) withDCCPPort(remote netip.AddrPort, port uint16) netip.AddrPort {
	if e.Native() {
		return netip.AddrPortFrom(remote.Addr(), port)
	}
	return remote
}

// addrOf returns the address at which peers reach a local DCCP port.
func (e *Endpoint) addrOf(port uint16) net.Addr {
	if e.Native() {
		return net.UDPAddrFromAddrPort(netip.AddrPortFrom(netio.AddrPort(e.Addr()).Addr(), port))
	}
	return e.Addr()
}

// listenAtOwnPort listens on the port of the endpoint's address, or on a free one if that is zero.
func (e *Endpoint) listenAtOwnPort() (l *Listener, err error) {
	const tries = 64
	own := netio.AddrPort(e.Addr()).Port()
	for range tries {
		cfg := *e.cfg
		cfg.Port = own
		if own == 0 {
			cfg.Port = uint16(firstFreePort + random()%freePorts)
		}
		l, err = e.listen(&cfg, nil)
		if own != 0 || !errors.Is(err, ErrPortInUse) {
			break
		}
	}
	return l, err
}

// noDCCPError is ErrUnreachable for a native connection, where ICMP speaks of the protocol and not of a port.
type noDCCPError struct{}

func (noDCCPError) Error() string        { return "nothing on that host speaks native DCCP" }
func (noDCCPError) Is(target error) bool { return target == ErrUnreachable }
