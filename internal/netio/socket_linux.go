package netio

import (
	"cmp"
	"errors"
	"io"
	"math"
	"net"
	"os"
	"sync/atomic"
	"syscall"
	"unsafe"

	"github.com/pion/logging"
	"golang.org/x/sys/unix"
)

// kernelSocket is the Linux Socket: recvmmsg and sendmmsg, with GRO and GSO.
type kernelSocket struct {
	kernelConn
	onIP    bool // a raw socket, and not UDP
	raw     syscall.RawConn
	log     logging.LeveledLogger
	inet6   bool // an AF_INET6 socket, which may carry IPv4 too
	only6   bool // but this one does not
	info    Info
	dropped atomic.Uint64
	onFault func(Fault)
	reader  reader
	writer  writer
}

// kernelConn is a *net.UDPConn or a *net.IPConn.
type kernelConn interface {
	net.PacketConn
	syscall.Conn
}

// mmsghdr is the kernel's struct of that name.
type mmsghdr struct {
	unix.Msghdr
	n uint32
}

// call is one system call on a vector of messages.
type call func(fd uintptr, messages []mmsghdr) (int, syscall.Errno)

// mmsg never blocks, so it does not tell the scheduler. That would wake the runtime's monitor
// thread, which then polls for a while, after each burst of an otherwise idle program.
func mmsg(trap uintptr) call {
	return func(fd uintptr, messages []mmsghdr) (int, syscall.Errno) {
		for {
			n, _, errno := unix.RawSyscall6(trap, fd, uintptr(unsafe.Pointer(&messages[0])), uintptr(len(messages)),
				unix.MSG_DONTWAIT, 0, 0)
			if errno != unix.EINTR {
				return int(n), errno
			}
		}
	}
}

// vectorIO adapts a call to syscall.RawConn without allocating for each use.
type vectorIO struct {
	call     call
	once     func(fd uintptr)      // for Control
	attempt  func(fd uintptr) bool // for Read and Write, which wait
	messages []mmsghdr
	n        int
	errno    syscall.Errno
}

func (v *vectorIO) init(c call) {
	v.call = c
	v.once = func(fd uintptr) { v.n, v.errno = v.call(fd, v.messages) }
	v.attempt = func(fd uintptr) bool {
		v.once(fd)
		return v.errno != unix.EAGAIN
	}
}

func newKernelSocket(conn *net.UDPConn, log logging.LeveledLogger) (Socket, error) {
	if PortableOnly {
		return nil, errors.ErrUnsupported
	}
	return startKernelSocket(conn, log)
}

func newPlainKernelSocket(conn *net.UDPConn) (Socket, error) {
	if PortableOnly {
		return nil, errors.ErrUnsupported
	}
	s, err := wrapKernelSocket(conn, logging.NewDefaultLeveledLoggerForScope("", logging.LogLevelDisabled, io.Discard))
	if err != nil {
		return nil, err
	}
	var family int
	var setupErr error
	err = s.raw.Control(func(fd uintptr) {
		family, setupErr = unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_DOMAIN)
		s.writer.gso.Store(hasGSO(int(fd)))
	})
	s.inet6 = family == unix.AF_INET6
	return s, cmp.Or(err, setupErr)
}

func startKernelSocket(conn kernelConn, log logging.LeveledLogger) (*kernelSocket, error) {
	s, err := wrapKernelSocket(conn, log)
	if err != nil {
		return nil, err
	}
	var setupErr error
	err = s.raw.Control(func(fd uintptr) { setupErr = s.configure(int(fd)) })
	return s, cmp.Or(err, setupErr)
}

func wrapKernelSocket(conn kernelConn, log logging.LeveledLogger) (*kernelSocket, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	s := &kernelSocket{kernelConn: conn, raw: raw, log: log, onFault: func(Fault) {}}
	_, s.onIP = conn.(*net.IPConn)
	s.reader.init()
	s.writer.call = mmsg(unix.SYS_SENDMMSG)
	return s, nil
}

// needChecksum is a socket filter that drops a datagram whose UDP checksum is zero
// (RFC 6773 §3.3). A filter sees the UDP header first.
var needChecksum = unix.SockFprog{Len: 4, Filter: &[]unix.SockFilter{
	{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_ABS, K: 6},
	{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: 0, Jf: 1},
	{Code: unix.BPF_RET | unix.BPF_K, K: 0},
	{Code: unix.BPF_RET | unix.BPF_K, K: math.MaxUint32},
}[0]}

func (s *kernelSocket) configure(fd int) error {
	family, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN)
	if err != nil {
		return err
	}
	s.inet6 = family == unix.AF_INET6
	enable := func(level, option int) error { return unix.SetsockoptInt(fd, level, option, 1) }

	if s.inet6 {
		only6, _ := unix.GetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY)
		s.only6 = only6 == 1 || s.onIP
		err = enable(unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO)
	} else {
		err = enable(unix.IPPROTO_IP, unix.IP_PKTINFO)
	}
	if err != nil {
		return err
	}
	s.info.ECN = s.keepClasses(fd) == nil &&
		(!s.hasIPv4Options() || enable(unix.IPPROTO_IP, unix.IP_RECVTOS) == nil) &&
		(!s.inet6 || enable(unix.IPPROTO_IPV6, unix.IPV6_RECVTCLASS) == nil)

	if !s.onIP {
		s.configureUDP(fd)
	}
	// Send with DF whatever the host has learnt of the path: its word is checked here.
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_PROBE)
	_ = enable(unix.IPPROTO_IP, unix.IP_RECVERR)
	if s.inet6 {
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER, unix.IPV6_PMTUDISC_PROBE)
		_ = enable(unix.IPPROTO_IPV6, unix.IPV6_DONTFRAG)
		_ = enable(unix.IPPROTO_IPV6, unix.IPV6_RECVERR)
	}

	// The rest only makes things better, so failure is no error. Forcing the
	// buffer past the host's limit needs privilege.
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, bufferSize)
	_ = enable(unix.SOL_SOCKET, unix.SO_RXQ_OVFL)
	s.info.ReceiveBuffer, _ = unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF)
	return nil
}

// configureUDP insists on checksums, and turns on the offloads that the kernel has.
func (s *kernelSocket) configureUDP(fd int) {
	if err := unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &needChecksum); err != nil {
		s.log.Warnf("datagrams without a UDP checksum will be accepted: %v", err)
	}
	_ = unix.SetsockoptInt(fd, unix.SOL_UDP, unix.UDP_GRO, 1)
	s.writer.gso.Store(hasGSO(fd))
}

func hasGSO(fd int) bool {
	_, err := unix.GetsockoptInt(fd, unix.SOL_UDP, unix.UDP_SEGMENT)
	return err == nil
}

func (s *kernelSocket) Info() Info {
	info := s.info
	info.Steers = true
	info.Dropped = s.dropped.Load()
	return info
}

func (s *kernelSocket) SetDSCP(dscp uint8) error {
	class := int(dscp) << ecnBits
	var setErr error
	err := s.raw.Control(func(fd uintptr) { setErr = s.setClasses(int(fd), class, class) })
	return cmp.Or(err, setErr)
}

// hasIPv4Options is false for a raw IPv6 socket, which refuses them.
func (s *kernelSocket) hasIPv4Options() bool { return !s.onIP || !s.inet6 }

// keepClasses adopts the DSCP that the socket's owner has set, for each version of IP.
func (s *kernelSocket) keepClasses(fd int) (err error) {
	var class4, class6 int
	if s.hasIPv4Options() {
		class4, err = unix.GetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_TOS)
	}
	if err == nil && s.inet6 {
		class6, err = unix.GetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_TCLASS)
	}
	if err != nil {
		return err
	}
	return s.setClasses(fd, class4&^int(CE), class6&^int(CE))
}

// setClasses sets the TOS and Traffic Class bytes. The writer needs them too, since the
// control message that sets a datagram's ECN bits replaces the whole byte.
func (s *kernelSocket) setClasses(fd, class4, class6 int) (err error) {
	s.writer.class4 = uint32(class4)
	s.writer.class6 = uint32(class6)
	if s.hasIPv4Options() {
		err = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_TOS, class4)
	}
	if err == nil && s.inet6 {
		err = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_TCLASS, class6)
	}
	return os.NewSyscallError("setsockopt", err)
}
