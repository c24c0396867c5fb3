package dtlswrap

import "encoding/binary"

// messageHeader precedes each fragment of a handshake message (RFC 6347 §4.2.2).
//
//	type (1)   length (3)   message sequence (2)   fragment offset (3)   fragment length (3)
type messageHeader struct {
	kind   byte
	length int // of the whole message
	seq    uint16
	offset int
}

const (
	messageHeaderLen = 12
	// fragmentHeaderLen is all that precedes the fragment in a record that holds one.
	fragmentHeaderLen = recordHeaderLen + messageHeaderLen
)

// cutFragment returns the first fragment in a record's body. The part is nil if there is no whole one.
func cutFragment(b []byte) (header messageHeader, part, rest []byte) {
	if len(b) < messageHeaderLen {
		return messageHeader{}, nil, nil
	}
	end := messageHeaderLen + uint24(b[9:])
	if end > len(b) {
		return messageHeader{}, nil, nil
	}
	header = messageHeader{
		kind:   b[0],
		length: uint24(b[1:]),
		seq:    binary.BigEndian.Uint16(b[4:]),
		offset: uint24(b[6:]),
	}
	return header, b[messageHeaderLen:end], b[end:]
}

// newFragmentRecord returns a record of epoch 0 that holds one fragment, and is yet to be numbered.
func newFragmentRecord(header messageHeader, part []byte) record {
	r := appendRecordHeader(nil, recordHandshake, 0, messageHeaderLen+len(part))
	r = appendUint24(append(r, header.kind), header.length)
	r = binary.BigEndian.AppendUint16(r, header.seq)
	r = appendUint24(r, header.offset)
	r = appendUint24(r, len(part))
	return append(r, part...)
}

func uint24(b []byte) int { return int(b[0])<<16 | int(b[1])<<8 | int(b[2]) }

func appendUint24(b []byte, n int) []byte { return append(b, byte(n>>16), byte(n>>8), byte(n)) }
