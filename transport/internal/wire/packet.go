// Package wire reads and writes DCCP packets and options (RFC 4340 §5).
//
// It never allocates while parsing: a parsed Packet points into the bytes that
// it came from.
package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
)

// Type is a packet type (RFC 4340 §5.1).
type Type uint8

// The packet types.
const (
	Request Type = iota
	Response
	Data
	Ack
	DataAck
	CloseReq
	Close
	Reset
	Sync
	SyncAck
	Listen // RFC 5596
	numTypes
)

var typeNames = [numTypes]string{
	"Request", "Response", "Data", "Ack", "DataAck", "CloseReq", "Close", "Reset", "Sync", "SyncAck", "Listen",
}

func (t Type) String() string {
	if t < numTypes {
		return typeNames[t]
	}
	return fmt.Sprintf("Type(%d)", uint8(t))
}

// HasAck reports whether packets of this type carry an Acknowledgement Number.
func (t Type) HasAck() bool { return t != Request && t != Data && t != Listen }

// IsData reports whether packets of this type always carry a datagram.
func (t Type) IsData() bool { return t == Data || t == DataAck }

// IsNonData reports whether NDP Count counts this type (RFC 4340 §7.7). Request
// and Response are neither data nor non-data.
func (t Type) IsNonData() bool { return !t.IsData() && t != Request && t != Response }

func (t Type) allowsShort() bool { return t == Data || t == Ack || t == DataAck }

// HeaderLen returns the size of this type's header without options.
func (t Type) HeaderLen(short bool) int {
	n, ack := 16, 8
	if short {
		n, ack = 12, 4
	}
	if t.HasAck() {
		n += ack
	}
	if t == Request || t == Response || t == Reset || t == Listen {
		n += 4
	}
	return n
}

// MaxHeaderLen is the most that Data Offset can express.
const MaxHeaderLen = 255 * 4

// The reasons to ignore a packet outright (RFC 4340 §8.5, step 1).
var (
	ErrTruncated = errors.New("shorter than a DCCP header")
	ErrType      = errors.New("reserved packet type")
	ErrOffset    = errors.New("data offset outside the packet")
	ErrShortSeq  = errors.New("short sequence number on a type that needs a long one")
	ErrCoverage  = errors.New("checksum coverage beyond the data")
)

// Packet is one DCCP packet. By byte offset, it is laid out as:
//
//	0  source port (2)   destination port (2)
//	4  data offset (1)   CCVal:4 CsCov:4      checksum (2)
//	8  res:3 type:4 X:1  then X=1: reserved (1), sequence number (6)
//	                          X=0: sequence number (3)
//	.  acknowledgement   X=1: reserved (2), number (6); X=0: reserved (1), number (3)
//	.  Service Code (4), or Reset Code (1) and its data (3)
//	.  options, padded to a multiple of four
//	.  data
//
// The checksum has no field here: DCCP-UDP sends zero and ignores what it
// receives (RFC 6773 §3.3). For native DCCP, see SetChecksum.
type Packet struct {
	SrcPort, DstPort uint16
	Type             Type
	CCVal, CsCov     uint8
	Short            bool // X=0: Seq and Ack hold 24 bits
	Seq, Ack         Seq
	Service          ServiceCode // Request, Response and Listen
	Reset            ResetCause  // Reset
	Options          Options
	Data             []byte
}

// Parse fills p from b.
func (p *Packet) Parse(b []byte) error {
	if len(b) < 12 {
		return ErrTruncated
	}
	*p = Packet{
		SrcPort: binary.BigEndian.Uint16(b),
		DstPort: binary.BigEndian.Uint16(b[2:]),
		CCVal:   b[5] >> 4,
		CsCov:   b[5] & 0xf,
		Type:    Type(b[8] >> 1 & 0xf),
		Short:   b[8]&1 == 0,
	}
	fixed, offset := p.Type.HeaderLen(p.Short), int(b[4])*4
	switch {
	case p.Type >= numTypes:
		return ErrType
	case offset < fixed || offset > len(b):
		return ErrOffset
	case p.Short && !p.Type.allowsShort():
		return ErrShortSeq
	case (int(p.CsCov)-1)*4 > len(b)-offset:
		return ErrCoverage
	}
	p.Options = b[fixed:offset]
	p.Data = b[offset:]

	p.Seq, b = readSeq(b[8:], p.Short)
	if p.Type.HasAck() {
		p.Ack, b = readSeq(b, p.Short)
	}
	switch p.Type {
	case Request, Response, Listen:
		p.Service = ServiceCode(binary.BigEndian.Uint32(b))
	case Reset:
		p.Reset = ResetCause{Code: ResetCode(b[0]), Data: [3]byte(b[1:4])}
	}
	return nil
}

// ParseQuote fills in the ports and the sequence number from the start of a packet,
// as an ICMP error quotes it, and reports whether they were there.
func (p *Packet) ParseQuote(b []byte) bool {
	if len(b) < 12 || len(b) < Data.HeaderLen(b[8]&1 == 0) {
		return false
	}
	*p = Packet{SrcPort: binary.BigEndian.Uint16(b), DstPort: binary.BigEndian.Uint16(b[2:]), Short: b[8]&1 == 0}
	p.Seq, _ = readSeq(b[8:], p.Short)
	return true
}

// readSeq reads the number that is right-aligned in the next word or two.
func readSeq(b []byte, short bool) (Seq, []byte) {
	if short {
		return Seq(binary.BigEndian.Uint32(b) & 0xffffff), b[4:]
	}
	return Seq(binary.BigEndian.Uint64(b)) & MaxSeq, b[8:]
}

// appendSeq is the inverse of readSeq; lead goes into the first byte.
func appendSeq(b []byte, lead byte, s Seq, short bool) []byte {
	if short {
		return binary.BigEndian.AppendUint32(b, uint32(lead)<<24|uint32(s&0xffffff))
	}
	return binary.BigEndian.AppendUint64(b, uint64(lead)<<56|uint64(s&MaxSeq))
}

// Len returns the size that Append will write.
func (p *Packet) Len() int { return p.headerLen() + len(p.Data) }

func (p *Packet) headerLen() int { return p.Type.HeaderLen(p.Short) + (len(p.sentOptions())+3)&^3 }

// sentOptions returns the options that Data Offset can cover. Any more would reach the
// peer as data.
func (p *Packet) sentOptions() Options {
	return p.Options.within(MaxHeaderLen - p.Type.HeaderLen(p.Short))
}

// Append encodes p after b and pads its options. Those that would take the header past
// MaxHeaderLen are left out.
func (p *Packet) Append(b []byte) []byte {
	typeAndX := byte(p.Type) << 1
	if !p.Short {
		typeAndX |= 1
	}
	b = binary.BigEndian.AppendUint16(b, p.SrcPort)
	b = binary.BigEndian.AppendUint16(b, p.DstPort)
	b = append(b, byte(p.headerLen()/4), p.CCVal<<4|p.CsCov&0xf, 0, 0)
	b = appendSeq(b, typeAndX, p.Seq, p.Short)
	if p.Type.HasAck() {
		b = appendSeq(b, 0, p.Ack, p.Short)
	}
	switch p.Type {
	case Request, Response, Listen:
		b = binary.BigEndian.AppendUint32(b, uint32(p.Service))
	case Reset:
		b = append(b, byte(p.Reset.Code), p.Reset.Data[0], p.Reset.Data[1], p.Reset.Data[2])
	}
	var padding [3]byte
	options := p.sentOptions()
	b = append(b, options...)
	b = append(b, padding[:-len(options)&3]...)
	return append(b, p.Data...)
}

// String decodes p for a log line or a failing test.
func (p *Packet) String() string {
	var s strings.Builder
	fmt.Fprintf(&s, "%v seq=%d", p.Type, p.Seq)
	if p.Type.HasAck() {
		fmt.Fprintf(&s, " ack=%d", p.Ack)
	}
	if p.Type == Reset {
		fmt.Fprintf(&s, " (%v %v)", p.Reset.Code, p.Reset.Data)
	}
	for o := range p.Options.All() {
		if o.Type != OptPadding {
			fmt.Fprintf(&s, " %d%v", o.Type, o.Data)
		}
	}
	fmt.Fprintf(&s, " data=%d", len(p.Data))
	return s.String()
}
