package netio

import (
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sys/unix"
)

// A readRoom is the memory for one recvmmsg. A socket has one only from a read until it next has to wait. A program
// with many sockets then needs few rooms, and those stay in the cache.
type readRoom struct {
	slots    []readSlot
	messages []mmsghdr // one for each slot
	filled   int       // by the last read
	batch    []Datagram
}

type readSlot struct {
	control control
	from    sockaddr
	iov     unix.Iovec
	buf     []byte
}

// largeRoomSlots is the most datagrams that one read takes. Each slot holds 64 KiB, since GRO may fill that much.
const largeRoomSlots = 16

// largeRooms are made as they are needed, up to two for each core, and are kept. If all are in use, their readers are
// mostly waiting for something else, and a further one makes do with a single slot.
var largeRooms struct {
	sync.Mutex
	unused []*readRoom
	made   int
}

var smallRooms = sync.Pool{New: func() any { return newReadRoom(1) }}

func borrowReadRoom() *readRoom {
	rooms := &largeRooms
	rooms.Lock()
	if last := len(rooms.unused) - 1; last >= 0 {
		room := rooms.unused[last]
		rooms.unused = slices.Delete(rooms.unused, last, last+1)
		rooms.Unlock()
		return room
	}
	mayMake := rooms.made < 2*runtime.NumCPU()
	if mayMake {
		rooms.made++
	}
	rooms.Unlock()
	if mayMake {
		room := newReadRoom(largeRoomSlots)
		runtime.AddCleanup(room, forgetLargeRoom, struct{}{})
		return room
	}
	room, _ := smallRooms.Get().(*readRoom)
	return room
}

// forgetLargeRoom is for one whose socket was dropped after a read, and so never gave it back.
func forgetLargeRoom(struct{}) {
	largeRooms.Lock()
	defer largeRooms.Unlock()
	largeRooms.made--
}

func (r *readRoom) giveBack() {
	if len(r.slots) < largeRoomSlots {
		smallRooms.Put(r)
		return
	}
	largeRooms.Lock()
	defer largeRooms.Unlock()
	largeRooms.unused = append(largeRooms.unused, r)
}

func newReadRoom(slots int) *readRoom {
	r := &readRoom{slots: make([]readSlot, slots), messages: make([]mmsghdr, slots)}
	for i := range r.slots {
		slot := &r.slots[i]
		slot.buf = make([]byte, MaxDatagram)
		slot.iov.Base = &slot.buf[0]
		slot.iov.SetLen(len(slot.buf))
		slot.describe(&r.messages[i])
	}
	return r
}

// prepare returns up to limit messages for a read.
func (r *readRoom) prepare(limit int) []mmsghdr {
	for i := range r.filled {
		r.slots[i].describe(&r.messages[i]) // the kernel has changed its lengths
	}
	r.filled = 0
	return r.messages[:min(len(r.messages), limit)]
}

func (s *readSlot) describe(m *mmsghdr) {
	m.Name = &s.from[0]
	m.Namelen = uint32(len(s.from))
	m.Iov = &s.iov
	m.SetIovlen(1)
	m.Control = &s.control.bytes()[0]
	m.SetControllen(len(s.control.bytes()))
}
