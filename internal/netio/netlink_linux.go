package netio

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"
)

// A routeQuery asks the kernel what `ip route get` does. See rtnetlink(7).
type routeQuery struct {
	to, from netip.Addr // from may be zero
	index    int        // of the interface to leave by, or zero
	flags    uint32
}

// A route is its answer.
type route struct {
	kind   uint8 // such as RTN_UNICAST
	index  int
	source netip.Addr
	mtu    int // zero if it is the interface's
}

func (q routeQuery) ask() (route, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return route{}, err
	}
	defer unix.Close(fd)
	if _, err := unix.Write(fd, q.marshal()); err != nil {
		return route{}, err
	}
	// The kernel has answered by the time that the write returns.
	answer := make([]byte, 4096)
	n, _, err := unix.Recvfrom(fd, answer, unix.MSG_DONTWAIT)
	if err != nil {
		return route{}, err
	}
	messages, err := syscall.ParseNetlinkMessage(answer[:n])
	if err != nil || len(messages) == 0 || messages[0].Header.Type != unix.RTM_NEWROUTE {
		return route{}, errors.New("no route")
	}
	return parseRoute(messages[0].Data), nil
}

// marshal writes a struct nlmsghdr, a struct rtmsg and the attributes.
func (q routeQuery) marshal() []byte {
	b := make([]byte, unix.SizeofNlMsghdr+unix.SizeofRtMsg)
	binary.NativeEndian.PutUint16(b[4:], unix.RTM_GETROUTE)
	binary.NativeEndian.PutUint16(b[6:], unix.NLM_F_REQUEST)
	message := b[unix.SizeofNlMsghdr:]
	message[0] = unix.AF_INET6
	if q.to.Is4() {
		message[0] = unix.AF_INET
	}
	message[1] = byte(q.to.BitLen())
	message[2] = byte(q.from.BitLen())
	binary.NativeEndian.PutUint32(message[8:], q.flags)

	b = appendAttribute(b, unix.RTA_DST, q.to.AsSlice())
	if q.from.IsValid() {
		b = appendAttribute(b, unix.RTA_SRC, q.from.AsSlice())
	}
	if q.index != 0 {
		b = appendAttribute(b, unix.RTA_OIF, binary.NativeEndian.AppendUint32(nil, uint32(q.index)))
	}
	binary.NativeEndian.PutUint32(b, uint32(len(b)))
	return b
}

// appendAttribute needs a value of whole 32-bit words.
func appendAttribute(b []byte, kind uint16, value []byte) []byte {
	b = binary.NativeEndian.AppendUint16(b, uint16(unix.SizeofRtAttr+len(value)))
	b = binary.NativeEndian.AppendUint16(b, kind)
	return append(b, value...)
}

// parseRoute reads a struct rtmsg and its attributes.
func parseRoute(message []byte) route {
	const kindOffset = 7
	attributes := message[unix.SizeofRtMsg:]
	source, _ := netip.AddrFromSlice(findAttribute(attributes, unix.RTA_PREFSRC))
	return route{
		kind:   message[kindOffset],
		index:  findNumber(attributes, unix.RTA_OIF),
		source: source,
		mtu:    findNumber(findAttribute(attributes, unix.RTA_METRICS), unix.RTAX_MTU),
	}
}

// findAttribute returns the value of an attribute, or nil.
func findAttribute(attributes []byte, kind uint16) []byte {
	for len(attributes) >= unix.SizeofRtAttr {
		size := int(binary.NativeEndian.Uint16(attributes))
		if size < unix.SizeofRtAttr || size > len(attributes) {
			break
		}
		if binary.NativeEndian.Uint16(attributes[2:])&^unix.NLA_F_NESTED == kind {
			return attributes[unix.SizeofRtAttr:size]
		}
		padded := (size + unix.RTA_ALIGNTO - 1) &^ (unix.RTA_ALIGNTO - 1)
		attributes = attributes[min(padded, len(attributes)):]
	}
	return nil
}

// findNumber returns the value of a 32-bit attribute, or zero.
func findNumber(attributes []byte, kind uint16) int {
	if value := findAttribute(attributes, kind); len(value) == 4 {
		return int(binary.NativeEndian.Uint32(value))
	}
	return 0
}
