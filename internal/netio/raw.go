package netio

import "errors"

// ProtocolDCCP is DCCP's number in the IP header.
const ProtocolDCCP = 33

// RawSocket is a Socket for DCCP straight on IP. Each Datagram is a whole DCCP packet, whose checksum
// is the caller's to write and to check. The port of a Path or a Fault is the peer's DCCP port.
//
// The host gives every DCCP packet to every raw socket, and knows nothing of their ports. So a
// RawSocket reads only the packets for the ports that it holds, and holds each one against all others.
type RawSocket interface {
	Socket
	// Hold takes a DCCP port on all addresses of the host, or counts one more use of it.
	// It fails with ErrPortHeld if another socket has it.
	Hold(port uint16) error
	// Release undoes one Hold.
	Release(port uint16)
}

// ErrPortHeld means that a DCCP port belongs to another RawSocket, which may be another process's.
var ErrPortHeld = errors.New("another endpoint on this host has it")
