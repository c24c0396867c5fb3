package simnet

import (
	"cmp"
	"errors"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
)

// Socket is a netio.Socket, and also a net.PacketConn without deadlines.
type Socket struct {
	net  *Network
	addr netip.AddrPort
	wake chan struct{}

	onFault func(netio.Fault)

	// Under the network's lock.
	addrs  []netip.Addr // the host's; routes take the first
	port   uint16       // as others see it
	inbox  []arrival    // in order of time
	closed bool

	bufferSize int // zero is unlimited
	charges    []charge
}

type arrival struct {
	at time.Time
	netio.Datagram
	fault *netio.Fault // in place of the datagram
}

// OnFault implements netio.Socket.
func (s *Socket) OnFault(handle func(netio.Fault)) { s.onFault = handle }

// Forge delivers an ICMP error that the network did not cause.
func (s *Socket) Forge(f netio.Fault) {
	s.net.mu.Lock()
	defer s.net.mu.Unlock()
	s.schedule(arrival{at: time.Now(), fault: &f})
}

func (s *Socket) schedule(a arrival) {
	i := len(s.inbox)
	for i > 0 && s.inbox[i-1].at.After(a.at) {
		i--
	}
	s.inbox = slices.Insert(s.inbox, i, a)
	if i == 0 {
		s.signal()
	}
}

func (s *Socket) signal() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// read waits for up to limit datagrams.
func (s *Socket) read(limit int) ([]netio.Datagram, error) {
	for {
		var batch []netio.Datagram
		var faults []netio.Fault
		var next <-chan time.Time
		s.net.mu.Lock()
		for now := time.Now(); len(s.inbox) > 0 && len(batch) < limit && !s.inbox[0].at.After(now); {
			if a := s.inbox[0]; a.fault == nil {
				batch = append(batch, a.Datagram)
			} else if s.onFault != nil {
				faults = append(faults, *a.fault)
			}
			s.inbox = s.inbox[1:]
		}
		if len(s.inbox) > 0 && batch == nil {
			next = time.After(time.Until(s.inbox[0].at))
		}
		closed := s.closed
		s.net.mu.Unlock()

		for _, f := range faults {
			s.onFault(f)
		}
		switch {
		case closed:
			return nil, net.ErrClosed
		case batch != nil:
			return batch, nil
		}
		select {
		case <-s.wake:
		case <-next:
		}
	}
}

// ReadBatch implements netio.Socket.
func (s *Socket) ReadBatch() ([]netio.Datagram, error) { return s.read(64) }

// WriteBatch implements netio.Socket.
func (s *Socket) WriteBatch(batch []netio.Datagram) (failed int, err error) {
	s.net.mu.Lock()
	defer s.net.mu.Unlock()
	if s.closed {
		return len(batch), net.ErrClosed
	}
	for _, d := range batch {
		d.Local = cmp.Or(d.Local, s.source())
		switch {
		case !slices.Contains(s.addrs, d.Local):
			failed, err = failed+1, errNoAddress
		case s.bufferSize > 0 && s.backlog().Used >= s.bufferSize:
			failed, err = failed+1, errBufferFull
		default:
			s.net.send(time.Now(), s, d)
		}
	}
	return failed, err
}

// Route implements netio.Socket.
func (s *Socket) Route(remote netip.AddrPort) (netio.Path, error) {
	s.net.mu.Lock()
	defer s.net.mu.Unlock()
	if len(s.addrs) == 0 {
		return netio.Path{}, errNoAddress
	}
	return netio.Path{Remote: remote, Local: s.source()}, nil
}

// RouteMTU implements netio.Socket. A Link's MTU is further along the path.
func (*Socket) RouteMTU(netio.Path) int { return 0 }

// SetDSCP is unsupported.
func (*Socket) SetDSCP(uint8) error { return errors.ErrUnsupported }

// Info implements netio.Socket.
func (*Socket) Info() netio.Info { return netio.Info{ECN: true} }

// ReadFrom implements net.PacketConn.
func (s *Socket) ReadFrom(b []byte) (int, net.Addr, error) {
	batch, err := s.read(1)
	if err != nil {
		return 0, nil, err
	}
	return copy(b, batch[0].Data), net.UDPAddrFromAddrPort(batch[0].Remote), nil
}

// WriteTo implements net.PacketConn.
func (s *Socket) WriteTo(b []byte, to net.Addr) (int, error) {
	if _, err := s.WriteBatch([]netio.Datagram{{Path: netio.Path{Remote: netio.AddrPort(to)}, Data: b}}); err != nil {
		return 0, err
	}
	return len(b), nil
}

// LocalAddr implements net.PacketConn.
func (s *Socket) LocalAddr() net.Addr { return net.UDPAddrFromAddrPort(s.addr) }

// Close implements net.PacketConn.
func (s *Socket) Close() error {
	s.net.mu.Lock()
	defer s.net.mu.Unlock()
	s.detach()
	s.closed, s.inbox = true, nil
	s.signal()
	return nil
}

// SetDeadline is unsupported.
func (*Socket) SetDeadline(time.Time) error { return errors.ErrUnsupported }

// SetReadDeadline is unsupported.
func (*Socket) SetReadDeadline(time.Time) error { return errors.ErrUnsupported }

// SetWriteDeadline is unsupported.
func (*Socket) SetWriteDeadline(time.Time) error { return errors.ErrUnsupported }
