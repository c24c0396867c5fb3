package netio

import (
	"cmp"
	"net"
	"net/netip"
	"sync/atomic"
	"syscall"
	"unsafe"

	"github.com/pion/logging"
	"golang.org/x/sys/unix"
)

// native is the Linux Socket: recvmmsg and sendmmsg, with GRO and GSO.
type native struct {
	*net.UDPConn
	raw     syscall.RawConn
	log     logging.LeveledLogger
	inet6   bool // an AF_INET6 socket, which may carry IPv4 too
	info    Info
	dropped atomic.Uint64
	reader  reader
	writer  writer
}

// mmsghdr is the kernel's struct of that name.
type mmsghdr struct {
	unix.Msghdr
	n uint32
}

// call is one system call on a vector of messages.
type call func(fd uintptr, messages []mmsghdr) (int, syscall.Errno)

func mmsg(trap uintptr) call {
	return func(fd uintptr, messages []mmsghdr) (int, syscall.Errno) {
		for {
			n, _, errno := unix.Syscall6(trap, fd, uintptr(unsafe.Pointer(&messages[0])), uintptr(len(messages)), 0, 0, 0)
			if errno != unix.EINTR {
				return int(n), errno
			}
		}
	}
}

// vectorIO adapts a call to syscall.RawConn without allocating for each use.
type vectorIO struct {
	call     call
	attempt  func(fd uintptr) bool
	messages []mmsghdr
	n        int
	errno    syscall.Errno
}

func (v *vectorIO) init(c call) {
	v.call = c
	v.attempt = func(fd uintptr) bool {
		v.n, v.errno = v.call(fd, v.messages)
		return v.errno != unix.EAGAIN
	}
}

func newNative(conn *net.UDPConn, log logging.LeveledLogger) (Socket, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	s := &native{UDPConn: conn, raw: raw, log: log}
	s.reader.io.init(mmsg(unix.SYS_RECVMMSG))
	s.writer.io.init(mmsg(unix.SYS_SENDMMSG))
	var setupErr error
	err = raw.Control(func(fd uintptr) { setupErr = s.configure(int(fd)) })
	return s, cmp.Or(err, setupErr)
}

func (s *native) configure(fd int) error {
	family, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN)
	if err != nil {
		return err
	}
	s.inet6 = family == unix.AF_INET6
	enable := func(level, option int) error { return unix.SetsockoptInt(fd, level, option, 1) }

	if s.inet6 {
		err = enable(unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO)
	} else {
		err = enable(unix.IPPROTO_IP, unix.IP_PKTINFO)
	}
	if err != nil {
		return err
	}
	s.info.ECN = enable(unix.IPPROTO_IP, unix.IP_RECVTOS) == nil &&
		(!s.inet6 || enable(unix.IPPROTO_IPV6, unix.IPV6_RECVTCLASS) == nil)

	// The rest only makes things better, so failure is no error. Forcing the
	// buffer past the host's limit needs privilege.
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, bufferSize)
	_ = enable(unix.SOL_SOCKET, unix.SO_RXQ_OVFL)
	_ = enable(unix.SOL_UDP, unix.UDP_GRO)
	s.info.ReceiveBuffer, _ = unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF)
	_, err = unix.GetsockoptInt(fd, unix.SOL_UDP, unix.UDP_SEGMENT)
	s.writer.gso = err == nil
	return nil
}

func (s *native) Info() Info {
	info := s.info
	info.Dropped = s.dropped.Load()
	return info
}

func (s *native) Route(remote netip.AddrPort) (Path, error) {
	local := AddrPort(s.LocalAddr()).Addr()
	var err error
	if local.IsUnspecified() {
		local, err = SourceFor(remote)
	}
	return Path{Remote: remote, Local: local.WithZone("")}, err
}
