package netio

import (
	"cmp"
	"encoding/binary"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The kernel's limits on one GSO send.
const (
	maxSegments = 64
	maxGSOBytes = 65_000
)

type writer struct {
	call call
	gso  atomic.Bool
	// rooms has one writeRoom for each goroutine that writes at a time.
	rooms sync.Pool

	class4, class6 uint32 // the TOS and Traffic Class bytes, without ECN
}

// A writeRoom is the memory for one goroutine's system calls.
type writeRoom struct {
	io       vectorIO
	messages []mmsghdr
	slots    []writeSlot
	iovs     []unix.Iovec
	zones    zoneCache
	backlog  backlogQuery
}

// borrowRoom returns one for the caller to put back in rooms.
func (w *writer) borrowRoom() *writeRoom {
	if room, ok := w.rooms.Get().(*writeRoom); ok {
		return room
	}
	room := new(writeRoom)
	room.io.init(func(fd uintptr, messages []mmsghdr) (int, syscall.Errno) { return w.call(fd, messages) })
	room.backlog.init()
	return room
}

type writeSlot struct {
	control  control
	to       sockaddr
	segments int
}

func (s *kernelSocket) WriteBatch(batch []Datagram) (failed int, first error) {
	room := s.writer.borrowRoom()
	defer s.writer.rooms.Put(room)
	return s.write(room, batch, s.writer.gso.Load())
}

func (s *kernelSocket) write(w *writeRoom, batch []Datagram, gso bool) (failed int, first error) {
	for retried := false; len(batch) > 0; {
		w.io.messages = s.pack(w, batch, gso)
		err := s.raw.Control(w.io.once)
		if err == nil && w.io.errno == unix.EAGAIN {
			err = s.retryWrite(w.io.attempt, maxWriteWait)
		}
		if err != nil {
			return failed + len(batch), cmp.Or(first, err)
		}
		if w.io.errno == 0 {
			for _, slot := range w.slots[:w.io.n] {
				batch = batch[slot.segments:]
			}
			retried = false
			continue
		}
		ownError := true
		if fromICMP(w.io.errno) {
			// It may be about an earlier datagram, and then a second try works.
			foundICMP := s.readFaults(&batch[0])
			if !retried {
				retried = true
				continue
			}
			ownError = !foundICMP && w.io.errno != unix.ECONNREFUSED
		}
		retried = false

		// An error is about the first message. Drivers and tunnels refuse GSO
		// with many different ones, so the test is whether plain sends work.
		n, errno := w.slots[0].segments, w.io.errno
		lost, err := 1, os.NewSyscallError("sendmmsg", errno)
		if n > 1 {
			lost, err = s.write(w, batch[:n], false)
			if lost == 0 && errno != unix.ENOBUFS && !fromICMP(errno) {
				s.log.Warnf("segmentation offload failed (%v): sending datagrams one by one", errno)
				s.writer.gso.Store(false)
				gso = false
			}
		} else if ownError {
			reportRefusal(s.onFault, &batch[0], err)
		}
		failed += lost
		first = cmp.Or(first, err)
		batch = batch[n:]
	}
	return failed, first
}

// pack lays batch out as messages, each of which is a run of datagrams.
func (s *kernelSocket) pack(w *writeRoom, batch []Datagram, gso bool) []mmsghdr {
	// The messages point into these, so they must not move while being filled.
	w.slots = slices.Grow(w.slots[:0], len(batch))
	w.iovs = slices.Grow(w.iovs[:0], len(batch))
	w.messages = w.messages[:0]
	for len(batch) > 0 {
		n := 1
		if gso {
			n = runLength(batch)
		}
		w.slots = append(w.slots, writeSlot{segments: n})
		slot, firstIov := &w.slots[len(w.slots)-1], len(w.iovs)
		w.iovs = appendIovecs(w.iovs, batch[:n])

		var m mmsghdr
		m.Name = &slot.to[0]
		m.Namelen = slot.to.set(batch[0].Remote, s.inet6, &w.zones)
		if s.onIP {
			slot.to.clearPort() // the kernel would take it for a protocol number
		}
		m.Iov = &w.iovs[firstIov]
		m.Control = &slot.control.bytes()[0]
		m.SetIovlen(len(w.iovs) - firstIov)
		m.SetControllen(s.writeControl(slot, &batch[0]))
		w.messages, batch = append(w.messages, m), batch[n:]
	}
	return w.messages
}

// appendIovecs describes the bytes of a run. Datagrams that lie back to back in one buffer become one piece, which
// the kernel copies much faster than many.
func appendIovecs(iovs []unix.Iovec, run []Datagram) []unix.Iovec {
	for len(run) > 0 {
		piece := run[0].Data
		run = run[1:]
		for len(run) > 0 && follows(run[0].Data, piece) {
			piece = piece[:len(piece)+len(run[0].Data)]
			run = run[1:]
		}
		iov := unix.Iovec{Base: unsafe.SliceData(piece)}
		iov.SetLen(len(piece))
		iovs = append(iovs, iov)
	}
	return iovs
}

// follows reports whether next begins where piece ends, within the capacity of piece.
func follows(next, piece []byte) bool {
	spare := piece[len(piece):cap(piece)]
	return len(next) > 0 && len(next) <= len(spare) && &next[0] == &spare[0]
}

// runLength counts the leading datagrams that GSO can send as one: on the same
// path, and of one size except for a shorter last.
func runLength(batch []Datagram) int {
	first := &batch[0]
	size := len(first.Data)
	limit := min(len(batch), maxSegments, maxGSOBytes/max(size, 1))
	n := 1
	for ; n < limit && len(batch[n-1].Data) == size; n++ {
		d := &batch[n]
		sameWay := d.Path == first.Path && d.Egress == first.Egress && d.ECN == first.ECN
		if !sameWay || len(d.Data) > size || len(d.Data) == 0 {
			break
		}
	}
	return n
}

func (s *kernelSocket) writeControl(slot *writeSlot, d *Datagram) (size int) {
	b := slot.control.bytes()[:0]
	var data []byte
	if ip := d.Local.As16(); d.Local.IsValid() && s.inet6 {
		b, data = appendControl(b, unix.IPPROTO_IPV6, unix.IPV6_PKTINFO, unix.SizeofInet6Pktinfo)
		if !d.Egress.ImpliesSource {
			copy(data, ip[:])
		}
		binary.NativeEndian.PutUint32(data[len(ip):], uint32(d.Egress.Index))
	} else if d.Local.IsValid() {
		b, data = appendControl(b, unix.IPPROTO_IP, unix.IP_PKTINFO, unix.SizeofInet4Pktinfo)
		binary.NativeEndian.PutUint32(data, uint32(d.Egress.Index))
		copy(data[4:], ip[12:])
	}
	if d.ECN != NotECT {
		class := s.writer.class6
		if d.Remote.Addr().Is4() {
			class = s.writer.class4
			b, data = appendControl(b, unix.IPPROTO_IP, unix.IP_TOS, 4)
		} else {
			b, data = appendControl(b, unix.IPPROTO_IPV6, unix.IPV6_TCLASS, 4)
		}
		binary.NativeEndian.PutUint32(data, class|uint32(d.ECN))
	}
	if slot.segments > 1 {
		b, data = appendControl(b, unix.SOL_UDP, unix.UDP_SEGMENT, 2)
		binary.NativeEndian.PutUint16(data, uint16(len(d.Data)))
	}
	return len(b)
}
