package netio

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"
)

// maxReadSlots bounds one recvmmsg. Each slot holds 64 KiB, since GRO may fill
// that much, so a socket starts with one and adds more only when it is busy.
const maxReadSlots = 32

type reader struct {
	io    vectorIO
	slots []*readSlot
	batch []Datagram
	zones zoneCache
}

type readSlot struct {
	control control
	from    sockaddr
	iov     unix.Iovec
	buf     []byte
}

func (r *reader) grow() {
	for range max(1, len(r.slots)) {
		slot := &readSlot{buf: make([]byte, MaxDatagram)}
		slot.iov.Base = &slot.buf[0]
		slot.iov.SetLen(len(slot.buf))
		var m mmsghdr
		m.Name = &slot.from[0]
		m.Iov = &slot.iov
		m.Control = &slot.control.bytes()[0]
		m.SetIovlen(1)
		r.slots = append(r.slots, slot)
		r.io.messages = append(r.io.messages, m)
	}
}

func (s *kernelSocket) ReadBatch() ([]Datagram, error) {
	r := &s.reader
	if r.io.n == len(r.slots) && len(r.slots) < maxReadSlots {
		r.grow()
	}
	for i, slot := range r.slots {
		r.io.messages[i].Namelen = uint32(len(slot.from))
		r.io.messages[i].SetControllen(len(slot.control.bytes()))
	}
	err := s.raw.Read(r.io.attempt)
	if errors.Is(err, net.ErrClosed) || errors.Is(err, os.ErrDeadlineExceeded) {
		return nil, err
	}
	if err != nil {
		err = s.raw.Control(r.readWithoutPoller)
	}
	if err != nil || r.io.errno != 0 {
		// An ICMP error fails the next call on the socket, whatever that is.
		s.readFaults(nil)
		if err != nil || fromICMP(r.io.errno) || r.io.errno == unix.EAGAIN {
			return nil, err
		}
		return nil, os.NewSyscallError("recvmmsg", r.io.errno)
	}

	r.batch = r.batch[:0]
	for i, slot := range r.slots[:r.io.n] {
		m := &r.io.messages[i]
		d := Datagram{Path: Path{Remote: slot.from.get(&r.zones)}}
		segment := s.readControl(slot.control.bytes()[:m.Controllen], &d)
		rest := slot.buf[:m.n]
		for segment > 0 && len(rest) > segment {
			d.Data, rest = rest[:segment], rest[segment:]
			r.batch = append(r.batch, d)
		}
		d.Data = rest
		r.batch = append(r.batch, d)
	}
	return r.batch, nil
}

// readWithoutPoller waits a little for datagrams, and reads them.
//
// When an ICMP error comes while the socket is not writable, epoll reports the error
// and nothing else. Go's poller then fails every Read until the socket's next event,
// although the socket is sound.
func (r *reader) readWithoutPoller(fd uintptr) {
	const milliseconds = 50 // Close has to wait for this
	// However the wait ends, the read finds out what there is.
	_, _ = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, milliseconds)
	r.io.once(fd)
}

// readControl fills in d, and returns the size of the datagrams that GRO joined.
func (s *kernelSocket) readControl(b []byte, d *Datagram) (segment int) {
	for h, data, rest := nextControl(b); h != nil; h, data, rest = nextControl(rest) {
		switch [2]int32{h.Level, h.Type} {
		case [2]int32{unix.IPPROTO_IP, unix.IP_PKTINFO}:
			d.Local = netip.AddrFrom4([4]byte(data[8:]))
		case [2]int32{unix.IPPROTO_IPV6, unix.IPV6_PKTINFO}:
			d.Local = netip.AddrFrom16([16]byte(data)).Unmap()
		case [2]int32{unix.IPPROTO_IP, unix.IP_TOS}:
			d.ECN = ECN(data[0] & 3)
		case [2]int32{unix.IPPROTO_IPV6, unix.IPV6_TCLASS}:
			d.ECN = ECN(binary.NativeEndian.Uint32(data) & 3)
		case [2]int32{unix.SOL_UDP, unix.UDP_GRO}:
			segment = int(binary.NativeEndian.Uint32(data))
		case [2]int32{unix.SOL_SOCKET, unix.SO_RXQ_OVFL}:
			s.dropped.Store(uint64(binary.NativeEndian.Uint32(data)))
		}
	}
	return segment
}
