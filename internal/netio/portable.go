package netio

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// portable is a Socket on any net.PacketConn: one call per datagram, no ECN, no
// ICMP errors and no knowledge of local addresses.
type portable struct {
	net.PacketConn
	buf     []byte
	batch   [1]Datagram
	onFault func(Fault)
}

func (s *portable) ReadBatch() ([]Datagram, error) {
	if s.buf == nil {
		s.buf = make([]byte, MaxDatagram)
	}
	n, from, err := s.ReadFrom(s.buf)
	if err != nil {
		return nil, err
	}
	s.batch[0] = Datagram{Path: Path{Remote: AddrPort(from)}, Data: s.buf[:n]}
	return s.batch[:], nil
}

func (s *portable) WriteBatch(batch []Datagram) (failed int, first error) {
	s.renewDeadline()
	for i := range batch {
		d := &batch[i]
		to := net.UDPAddrFromAddrPort(d.Remote)
		_, err := s.WriteTo(d.Data, to)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			// The datagrams before this one may have used up the time.
			s.renewDeadline()
			_, err = s.WriteTo(d.Data, to)
		}
		if errors.Is(err, os.ErrDeadlineExceeded) {
			return failed + len(batch) - i, cmp.Or(first, err)
		}
		if err != nil {
			failed++
			first = cmp.Or(first, err)
			reportRefusal(s.onFault, d, err)
		}
	}
	return failed, first
}

// renewDeadline bounds the next writes, on a PacketConn that has deadlines.
func (s *portable) renewDeadline() { _ = s.SetWriteDeadline(time.Now().Add(maxWriteWait)) }

func (*portable) Backlog() Backlog { return Backlog{} }

func (*portable) AwaitRoom(time.Duration) {}

func (s *portable) Route(remote netip.AddrPort) (Path, error) {
	// Other kinds of PacketConn need not use the host's routes.
	if _, isUDP := s.PacketConn.(*net.UDPConn); isUDP {
		return Path{Remote: remote}, CheckRoute(remote)
	}
	return Path{Remote: remote}, nil
}

func (*portable) RouteMTU(Path) int { return 0 }

func (s *portable) SetDSCP(dscp uint8) error {
	conn, ok := s.PacketConn.(net.Conn)
	if !ok {
		return fmt.Errorf("a %T is not a UDP socket: %w", s.PacketConn, errors.ErrUnsupported)
	}
	class := int(dscp) << ecnBits
	err := ipv4.NewConn(conn).SetTOS(class)
	if AddrPort(s.LocalAddr()).Addr().Is4() {
		return err
	}
	// An IPv6 socket may carry IPv4 too, and some systems then go by the first setting.
	return ipv6.NewConn(conn).SetTrafficClass(class)
}

func (*portable) CheckSource(netip.Addr) error {
	return fmt.Errorf("choosing a local address needs a UDP socket on Linux: %w", errors.ErrUnsupported)
}

func (s *portable) OnFault(handle func(Fault)) { s.onFault = handle }

func (*portable) Info() Info { return Info{} }
