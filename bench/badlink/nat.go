package main

import (
	"encoding/binary"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// A nat stands in front of A. It keeps A's UDP ports until it rebinds; from then on B
// sees other ones, and what B sends to the old ones is dropped.
type nat struct {
	rebindAt time.Duration // zero is never
	open     [1 << 16]atomic.Bool
}

// portFlip turns a port into its new one, and back.
const portFlip = 0x4000

// outward translates a packet from A.
func (n *nat) outward(p []byte, now time.Duration) bool {
	if udp := n.rebound(p, now); udp != nil {
		n.open[flipPort(udp, udp[0:2])].Store(true)
	}
	return true
}

// inward translates a packet from B, and reports whether it passes.
func (n *nat) inward(p []byte, now time.Duration) bool {
	udp := n.rebound(p, now)
	return udp == nil || n.open[flipPort(udp, udp[2:4])^portFlip].Load()
}

// rebound returns p's UDP header, if it has one and the time has come.
func (n *nat) rebound(p []byte, now time.Duration) []byte {
	protocol, size := p[9], 4*int(p[0]&0xf)
	if p[0]>>4 == 6 {
		protocol, size = p[6], 40
	}
	if n.rebindAt == 0 || now < n.rebindAt || protocol != unix.IPPROTO_UDP || len(p) < size+8 {
		return nil
	}
	return p[size : size+8]
}

// flipPort changes a port and mends the checksum (RFC 1624). It returns the new port.
func flipPort(udp, field []byte) uint16 {
	be := binary.BigEndian
	old := be.Uint16(field)
	be.PutUint16(field, old^portFlip)
	if checksum := be.Uint16(udp[6:]); checksum != 0 {
		sum := uint32(^checksum) + uint32(^old) + uint32(old^portFlip)
		sum = sum&0xffff + sum>>16
		checksum = ^uint16(sum + sum>>16)
		if checksum == 0 {
			checksum = 0xffff
		}
		be.PutUint16(udp[6:], checksum)
	}
	return old ^ portFlip
}
