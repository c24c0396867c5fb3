package netio

import (
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// backlogQuery reads the state of a socket's send buffer without allocating for each use.
type backlogQuery struct {
	// ask is for syscall.RawConn's Control, and hasRoom for its Write.
	ask     func(fd uintptr)
	hasRoom func(fd uintptr) bool
	answer  Backlog
}

func (q *backlogQuery) init() {
	q.ask = func(fd uintptr) {
		var info [unix.SK_MEMINFO_VARS]uint32 // it stays zero if the call fails
		size := uint32(unsafe.Sizeof(info))
		_, _, _ = unix.RawSyscall6(unix.SYS_GETSOCKOPT, fd, unix.SOL_SOCKET, unix.SO_MEMINFO,
			uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
		q.answer = Backlog{Used: int(info[unix.SK_MEMINFO_WMEM_ALLOC]), Size: int(info[unix.SK_MEMINFO_SNDBUF])}
	}
	q.hasRoom = func(fd uintptr) bool {
		q.ask(fd)
		return q.answer.Used < q.answer.Size/2 // which is when Linux calls the socket writable
	}
}

func (s *kernelSocket) Backlog() Backlog {
	room := s.writer.borrowRoom()
	defer s.writer.rooms.Put(room)
	q := &room.backlog
	if s.raw.Control(q.ask) != nil {
		return Backlog{}
	}
	return q.answer
}

func (s *kernelSocket) AwaitRoom(limit time.Duration) {
	room := s.writer.borrowRoom()
	defer s.writer.rooms.Put(room)
	_ = s.retryWrite(room.backlog.hasRoom, limit) // the caller looks at Backlog
}

// retryWrite calls attempt each time that the socket is writable, until it reports true
// or limit has passed.
func (s *kernelSocket) retryWrite(attempt func(fd uintptr) bool, limit time.Duration) error {
	if err := s.SetWriteDeadline(time.Now().Add(limit)); err != nil {
		return err
	}
	return s.raw.Write(attempt)
}
