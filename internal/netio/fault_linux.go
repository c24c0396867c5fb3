package netio

import (
	"fmt"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxFaults bounds one reading of the error queue.
const maxFaults = 256

func (s *kernelSocket) OnFault(handle func(Fault)) { s.onFault = handle }

// fromICMP reports whether the kernel turns some ICMP error into errno.
func fromICMP(errno syscall.Errno) bool {
	switch errno {
	case unix.ECONNREFUSED, unix.EMSGSIZE, unix.EHOSTUNREACH, unix.ENETUNREACH, unix.EHOSTDOWN,
		unix.ENONET, unix.ENOPROTOOPT, unix.EOPNOTSUPP, unix.EPROTO, unix.EACCES:
		return true
	default:
		return false
	}
}

// readFaults empties the socket's error queue. The host's own errors quote nothing:
// they are about refused, the datagram that it has just turned down, if any.
func (s *kernelSocket) readFaults(refused *Datagram) (foundICMP bool) {
	var (
		to      sockaddr
		control [2]control
		quote   [64]byte
		zones   zoneCache
	)
	iov := unix.Iovec{Base: &quote[0]}
	iov.SetLen(len(quote))
	oob := unsafe.Slice((*byte)(unsafe.Pointer(&control)), unsafe.Sizeof(control))
	for range maxFaults {
		m := unix.Msghdr{Name: &to[0], Namelen: uint32(len(to)), Iov: &iov, Control: &oob[0]}
		m.SetIovlen(1)
		m.SetControllen(len(oob))
		var n uintptr
		errno := unix.EBADF
		_ = s.raw.Control(func(fd uintptr) {
			n, _, errno = unix.Syscall(unix.SYS_RECVMSG, fd, uintptr(unsafe.Pointer(&m)), unix.MSG_ERRQUEUE)
		})
		if errno != 0 {
			return foundICMP
		}

		for h, data, rest := nextControl(oob[:m.Controllen]); h != nil; h, data, rest = nextControl(rest) {
			kind := [2]int32{h.Level, h.Type}
			if kind != [2]int32{unix.IPPROTO_IP, unix.IP_RECVERR} &&
				kind != [2]int32{unix.IPPROTO_IPV6, unix.IPV6_RECVERR} {
				continue
			}
			e := (*unix.SockExtendedErr)(unsafe.Pointer(&data[0]))
			fault := Fault{Remote: to.get(&zones), Quote: quote[:n], Own: e.Origin == unix.SO_EE_ORIGIN_LOCAL}
			if fault.Own && refused != nil {
				fault.Remote = refused.Remote
				fault.Quote = refused.Data
			}
			foundICMP = foundICMP || !fault.Own
			errno := syscall.Errno(e.Errno)
			if s.onIP && lacksProtocol(e) {
				errno = unix.ECONNREFUSED
			}
			if errno == unix.EMSGSIZE {
				fault.MTU = int(e.Info)
			} else if errno != unix.ECONNREFUSED {
				fault.Err = unreachable(e)
			}
			if fault.MTU > 0 || fault.Err != nil || errno == unix.ECONNREFUSED {
				s.onFault(fault)
			}
		}
	}
	return foundICMP
}

// lacksProtocol reports whether an ICMP message says that the peer's host has no use for the IP protocol.
func lacksProtocol(e *unix.SockExtendedErr) bool {
	const unreachable4, protocol = 3, 2
	const parameterProblem6, nextHeader = 4, 1
	return e.Origin == unix.SO_EE_ORIGIN_ICMP && e.Type == unreachable4 && e.Code == protocol ||
		e.Origin == unix.SO_EE_ORIGIN_ICMP6 && e.Type == parameterProblem6 && e.Code == nextHeader
}

// unreachable returns the cause in a Destination Unreachable message, and nil for any other.
func unreachable(e *unix.SockExtendedErr) error {
	const unreachable4, unreachable6 = 3, 1 // the ICMP and ICMPv6 types
	var prohibited bool
	switch {
	case e.Origin == unix.SO_EE_ORIGIN_ICMP && e.Type == unreachable4:
		prohibited = e.Code == 9 || e.Code == 10 || e.Code == 13 // the network, the host, or by a filter
	case e.Origin == unix.SO_EE_ORIGIN_ICMP6 && e.Type == unreachable6:
		prohibited = e.Code == 1 || e.Code == 5 || e.Code == 6 // by a filter, for the source, or by a route
	default:
		return nil
	}
	if prohibited {
		return fmt.Errorf("administratively prohibited (%w)", syscall.Errno(e.Errno))
	}
	return syscall.Errno(e.Errno)
}
