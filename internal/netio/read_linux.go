package netio

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"
)

// readBytes is about the most that one recvmmsg should bring. More would leave the core's cache before it is looked at.
const readBytes = 256 << 10

type reader struct {
	io vectorIO
	// attempt is for syscall.RawConn's Read.
	attempt func(fd uintptr) bool
	room    *readRoom // that the last batch is in; nil while the socket waits
	largest int       // of the last read's messages
	zones   zoneCache
}

func (r *reader) init() {
	r.io.init(mmsg(unix.SYS_RECVMMSG))
	r.attempt = r.read
}

// read makes one system call, and reports false if there was nothing to read.
func (r *reader) read(fd uintptr) bool {
	r.room = borrowReadRoom()
	r.io.messages = r.room.prepare(readBytes / max(r.largest, 1))
	hasAnswer := r.io.attempt(fd)
	if r.io.errno == 0 {
		r.room.filled = r.io.n
	} else {
		r.release()
	}
	return hasAnswer
}

func (r *reader) release() {
	if r.room != nil {
		r.room.giveBack()
		r.room = nil
		r.io.messages = nil
	}
}

func (s *kernelSocket) ReadBatch() ([]Datagram, error) {
	r := &s.reader
	r.release()
	err := s.raw.Read(r.attempt)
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

	batch := r.room.batch[:0]
	r.largest = 0
	for i := range r.io.n {
		slot, m := &r.room.slots[i], &r.io.messages[i]
		r.largest = max(r.largest, int(m.n))
		d := Datagram{Path: Path{Remote: slot.from.get(&r.zones)}}
		segment := s.readControl(slot.control.bytes()[:m.Controllen], &d)
		rest := slot.buf[:m.n]
		for segment > 0 && len(rest) > segment {
			d.Data, rest = rest[:segment], rest[segment:]
			batch = append(batch, d)
		}
		d.Data = rest
		batch = append(batch, d)
	}
	r.room.batch = batch
	return batch, nil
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
	r.read(fd)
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
