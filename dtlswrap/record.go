package dtlswrap

import "encoding/binary"

// record is one DTLS record (RFC 6347 §4.1).
//
//	type (1)   version (2)   epoch (2)   sequence number (6)   length (2)   body
type record []byte

const recordHeaderLen = 13

// The content types.
const (
	recordChangeCipherSpec = 20
	recordAlert            = 21
	recordHandshake        = 22
	recordData             = 23
)

// The handshake messages that begin and end the first round trip.
const (
	messageClientHello     = 1
	messageServerHelloDone = 14
)

// isDTLS and isRTP tell the protocols apart by their first byte (RFC 7983 §7).
func isDTLS(b []byte) bool { return len(b) > 0 && b[0] >= 20 && b[0] <= 63 }
func isRTP(b []byte) bool  { return len(b) > 1 && b[0] >= 128 && b[0] <= 191 }

// cutRecord returns the first record of a datagram, or nil if it has no whole one.
func cutRecord(b []byte) (r record, rest []byte) {
	if len(b) < recordHeaderLen || !isDTLS(b) {
		return nil, nil
	}
	end := recordHeaderLen + int(binary.BigEndian.Uint16(b[11:]))
	if end > len(b) {
		return nil, nil
	}
	return b[:end], b[end:]
}

func (r record) kind() byte    { return r[0] }
func (r record) epoch() uint16 { return binary.BigEndian.Uint16(r[3:]) }
func (r record) body() []byte  { return r[recordHeaderLen:] }

// number is the epoch and the sequence number together.
func (r record) number() uint64 { return binary.BigEndian.Uint64(r[3:]) }

func (r record) setNumber(n uint64) { binary.BigEndian.PutUint64(r[3:], n) }

func appendRecordHeader(dst []byte, kind byte, number uint64, bodyLen int) []byte {
	const major, minor = 254, 253 // DTLS 1.2
	dst = binary.BigEndian.AppendUint64(append(dst, kind, major, minor), number)
	return binary.BigEndian.AppendUint16(dst, uint16(bodyLen))
}

// fragmentID identifies a piece of a handshake across its retransmissions. It is the
// start of the message header (RFC 6347 §4.2.2), or zero in any other record.
//
//	type (1)   length (3)   message sequence (2)   fragment offset (3)
type fragmentID [9]byte

func (r record) fragmentID() fragmentID {
	if len(r) < recordHeaderLen+len(fragmentID{}) || r.kind() != recordHandshake || r.epoch() != 0 {
		return fragmentID{}
	}
	return fragmentID(r.body())
}

// holdsMessage reports whether a datagram has a part of a handshake message of this type.
func holdsMessage(datagram []byte, message byte) bool {
	for r, rest := cutRecord(datagram); r != nil; r, rest = cutRecord(rest) {
		if r.fragmentID()[0] == message {
			return true
		}
	}
	return false
}
