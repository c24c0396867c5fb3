package netio

import (
	"cmp"
	"errors"
	"net"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// quietInbox is an Inbox whose datagrams wake the program only while ReadBatch waits for them.
//
// Go's poller watches a socket from its opening to its close, and wakes a thread for each datagram, even if no
// goroutine wants it yet. So the socket is kept from the poller, which watches an epoll instance instead. The socket is
// in that instance only during a wait.
type quietInbox struct {
	batches *kernelSocket

	socket, bell       *os.File
	rawSocket, rawBell syscall.RawConn
	// hasCollected says that the deadline has passed, and that what came before it is still to be read.
	hasCollected bool
}

// NewInbox takes over a socket, and closes conn. If it fails, conn is as it was.
func NewInbox(conn *net.UDPConn) (Inbox, error) {
	if PortableOnly {
		return nil, errors.ErrUnsupported
	}
	bell, err := newBell()
	if err != nil {
		return nil, err
	}
	socket, err := takeFromPoller(conn)
	if err != nil {
		_ = bell.Close()
		return nil, err
	}
	in := &quietInbox{socket: socket, bell: bell}
	in.rawSocket, _ = socket.SyscallConn() // these fail only for a nil file
	in.rawBell, _ = bell.SyscallConn()
	in.batches = &kernelSocket{raw: quietCalls{in.rawSocket, in}, onFault: func(Fault) {}}
	in.batches.reader.init()
	return in, nil
}

// newBell returns an epoll instance that Go's poller watches, as it does any file that does not block.
func newBell() (*os.File, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	err = unix.SetNonblock(fd, true)
	bell := os.NewFile(uintptr(fd), "epoll")
	err = cmp.Or(err, bell.SetReadDeadline(time.Time{})) // which fails if the poller has refused it
	if err != nil {
		_ = bell.Close()
		return nil, err
	}
	return bell, nil
}

// takeFromPoller returns the socket as a file that blocks, which the poller ignores. Each read asks not to block.
func takeFromPoller(conn *net.UDPConn) (*os.File, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	var copied int
	var copyErr error
	err = raw.Control(func(fd uintptr) { copied, copyErr = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) })
	if err != nil || copyErr != nil {
		return nil, cmp.Or(err, copyErr)
	}
	_ = conn.Close()                    // the copy keeps the socket open
	_ = unix.SetNonblock(copied, false) // if this fails the poller watches it, which only costs time
	return os.NewFile(uintptr(copied), "udp"), nil
}

func (in *quietInbox) ReadBatch() ([]Datagram, error) { return in.batches.ReadBatch() }

func (in *quietInbox) SetReadDeadline(t time.Time) error {
	in.hasCollected = false
	return in.bell.SetReadDeadline(t)
}

func (in *quietInbox) CollectUntil(t time.Time) error {
	time.Sleep(time.Until(t))
	in.hasCollected = true
	return nil
}

func (in *quietInbox) SyscallConn() (syscall.RawConn, error) { return in.rawSocket, nil }

func (in *quietInbox) Close() error { return errors.Join(in.bell.Close(), in.socket.Close()) }

// quietCalls is the socket's RawConn, with a Read that waits by the bell.
type quietCalls struct {
	syscall.RawConn
	inbox *quietInbox
}

func (q quietCalls) Read(attempt func(fd uintptr) bool) error {
	var waitErr error
	err := q.Control(func(fd uintptr) {
		switch {
		case attempt(fd):
		case q.inbox.hasCollected:
			waitErr = os.ErrDeadlineExceeded
		default:
			waitErr = q.inbox.retry(fd, attempt)
		}
	})
	if err != nil {
		return net.ErrClosed
	}
	return waitErr
}

// retry calls attempt each time that the socket has a datagram, until it reports true.
func (in *quietInbox) retry(socket uintptr, attempt func(fd uintptr) bool) error {
	if err := in.watch(unix.EPOLL_CTL_ADD, socket); err != nil {
		return err
	}
	err := in.rawBell.Read(func(uintptr) bool { return attempt(socket) })
	if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
		return net.ErrClosed
	}
	return cmp.Or(in.watch(unix.EPOLL_CTL_DEL, socket), err)
}

// watch adds the socket to the bell, or removes it.
func (in *quietInbox) watch(operation int, socket uintptr) error {
	var watchErr error
	err := in.rawBell.Control(func(bell uintptr) {
		watchErr = unix.EpollCtl(int(bell), operation, int(socket), &unix.EpollEvent{Events: unix.EPOLLIN})
	})
	if err != nil {
		return net.ErrClosed
	}
	return os.NewSyscallError("epoll_ctl", watchErr)
}
