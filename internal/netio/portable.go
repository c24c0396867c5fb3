package netio

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
)

// portable is a Socket on any net.PacketConn: one call per datagram, no ECN, no
// ICMP errors and no knowledge of local addresses.
type portable struct {
	net.PacketConn
	buf   []byte
	batch [1]Datagram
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
	for _, d := range batch {
		if _, err := s.WriteTo(d.Data, net.UDPAddrFromAddrPort(d.Remote)); err != nil {
			failed, first = failed+1, cmp.Or(first, err)
		}
	}
	return failed, first
}

func (*portable) Route(remote netip.AddrPort) (Path, error) { return Path{Remote: remote}, nil }

func (*portable) CheckSource(netip.Addr) error {
	return fmt.Errorf("choosing a local address needs a UDP socket on Linux: %w", errors.ErrUnsupported)
}

func (*portable) OnFault(func(Fault)) {}

func (*portable) Info() Info { return Info{} }
