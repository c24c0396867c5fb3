package netio

import (
	"encoding/binary"
	"net"
	"net/netip"
	"strconv"
	"unsafe"

	"golang.org/x/sys/unix"
)

// sockaddr holds a struct sockaddr_in or sockaddr_in6:
//
//	family (2)  port (2)  IPv4 address (4)
//	family (2)  port (2)  flow (4)  IPv6 address (16)  scope (4)
type sockaddr [unix.SizeofSockaddrInet6]byte

func (sa *sockaddr) get(zones *zoneCache) netip.AddrPort {
	port := binary.BigEndian.Uint16(sa[2:])
	if binary.NativeEndian.Uint16(sa[:]) == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte(sa[4:])), port)
	}
	addr := netip.AddrFrom16([16]byte(sa[8:])).Unmap()
	if scope := binary.NativeEndian.Uint32(sa[24:]); scope != 0 {
		addr = addr.WithZone(zones.nameOf(scope))
	}
	return netip.AddrPortFrom(addr, port)
}

func (sa *sockaddr) set(to netip.AddrPort, inet6 bool, zones *zoneCache) (size uint32) {
	*sa = sockaddr{}
	binary.BigEndian.PutUint16(sa[2:], to.Port())
	ip := to.Addr().As16()
	if !inet6 && to.Addr().Is4() {
		binary.NativeEndian.PutUint16(sa[:], unix.AF_INET)
		copy(sa[4:], ip[12:])
		return unix.SizeofSockaddrInet4
	}
	binary.NativeEndian.PutUint16(sa[:], unix.AF_INET6)
	copy(sa[8:], ip[:])
	if zone := to.Addr().Zone(); zone != "" {
		binary.NativeEndian.PutUint32(sa[24:], zones.indexOf(zone))
	}
	return unix.SizeofSockaddrInet6
}

func (sa *sockaddr) clearPort() { clear(sa[2:4]) }

// zoneCache remembers the interface of the last link-local address.
type zoneCache struct {
	name  string
	index uint32
}

func (z *zoneCache) nameOf(index uint32) string {
	if z.index != index {
		z.index = index
		z.name = strconv.Itoa(int(index))
		if ifi, err := net.InterfaceByIndex(int(index)); err == nil {
			z.name = ifi.Name
		}
	}
	return z.name
}

func (z *zoneCache) indexOf(name string) uint32 {
	if z.name != name {
		index, _ := strconv.Atoi(name)
		if ifi, err := net.InterfaceByName(name); err == nil {
			index = ifi.Index
		}
		z.index = uint32(index)
		z.name = name
	}
	return z.index
}

// control holds the control messages of one datagram. Its element type aligns
// it as the kernel requires.
type control [16]uint64

func (c *control) bytes() []byte { return unsafe.Slice((*byte)(unsafe.Pointer(c)), unsafe.Sizeof(*c)) }

// appendControl adds a zeroed control message to b, which is a prefix of a
// control, and returns its data for the caller to fill.
func appendControl(b []byte, level, kind int32, size int) (all, data []byte) {
	start := len(b)
	b = b[:start+unix.CmsgSpace(size)]
	clear(b[start:])
	h := (*unix.Cmsghdr)(unsafe.Pointer(&b[start]))
	h.Level = level
	h.Type = kind
	h.SetLen(unix.CmsgLen(size))
	return b, b[start+unix.CmsgLen(0):][:size]
}

// nextControl splits the first control message off b, as the kernel wrote it.
func nextControl(b []byte) (h *unix.Cmsghdr, data, rest []byte) {
	if len(b) < unix.CmsgLen(0) {
		return nil, nil, nil
	}
	h = (*unix.Cmsghdr)(unsafe.Pointer(&b[0]))
	data = b[unix.CmsgLen(0):h.Len]
	return h, data, b[min(len(b), unix.CmsgSpace(len(data))):]
}
