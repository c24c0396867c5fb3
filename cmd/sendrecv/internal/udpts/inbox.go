package udpts

import (
	"net"
	"net/netip"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
)

// newInbox takes over a socket. If that has joined a group, each datagram tells where it was sent, since a socket gets
// those to its port of every group that anything on the host has joined.
func (s *settings) newInbox(socket *net.UDPConn) netio.Inbox {
	portable := &portableInbox{UDPConn: socket, destination: func([]byte) net.IP { return nil }}
	if s.address.Addr().IsMulticast() {
		var size int
		size, portable.destination = s.destinations(socket)
		portable.control = make([]byte, size)
	}
	if inbox, err := netio.NewInbox(socket); err == nil {
		return inbox
	}
	portable.buffer = make([]byte, netio.MaxDatagram)
	return portable
}

// A portableInbox reads one datagram at a time, on a host for which netio has no inbox.
type portableInbox struct {
	*net.UDPConn
	buffer, control []byte
	destination     func(control []byte) net.IP
}

func (p *portableInbox) ReadBatch() ([]netio.Datagram, error) {
	n, controlLen, _, from, err := p.ReadMsgUDPAddrPort(p.buffer, p.control)
	if err != nil {
		return nil, err
	}
	to, _ := netip.AddrFromSlice(p.destination(p.control[:controlLen]))
	from = netip.AddrPortFrom(from.Addr().Unmap(), from.Port())
	return []netio.Datagram{{Path: netio.Path{Remote: from, Local: to.Unmap()}, Data: p.buffer[:n]}}, nil
}

func (p *portableInbox) CollectUntil(t time.Time) error { return p.SetReadDeadline(t) }
