package dtlswrap

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/dccpmedia/dccpmedia/transport"
)

const (
	// fragmentHeaderLen covers a record's header and its handshake message's, which ends
	// with the fragment's offset (3) and length (3).
	fragmentHeaderLen = recordHeaderLen + 12

	// pieceSize fits an IPv4 path of 576 bytes, the least that the transport believes
	// in. It is fixed because pion/dtls cannot join pieces that were cut differently.
	pieceSize = 448
)

// outlet writes a handshake to its connection. pion/dtls cuts its flights once, for
// handshakeMTU, so on a narrower path they are cut again here (RFC 5238 §3.5).
type outlet struct {
	conn  *transport.Conn
	added uint64 // records that the cutting has added, each of which takes a number
}

func (o *outlet) queued() bool { return o.conn.Stats().Queued > 0 }

// send leaves a failure of the connection for reading to report.
func (o *outlet) send(datagram []byte) {
	if len(datagram) <= o.conn.MaxPacketSize() {
		_, _ = o.conn.Write(o.renumber(datagram))
		return
	}
	for r, rest := cutRecord(datagram); r != nil; r, rest = cutRecord(rest) {
		for i, piece := range r.pieces() {
			if i > 0 {
				o.added++
			}
			_, _ = o.conn.Write(o.renumber(piece))
		}
	}
}

// renumber returns a copy in which the records of epoch 0 make way for the added ones.
// Nothing authenticates their numbers, but a peer drops one that it has seen.
func (o *outlet) renumber(datagram []byte) []byte {
	datagram = bytes.Clone(datagram)
	for r, rest := cutRecord(datagram); r != nil; r, rest = cutRecord(rest) {
		if r.epoch() == 0 {
			binary.BigEndian.PutUint64(r[3:], r.number()+o.added)
		}
	}
	return datagram
}

// pieces cuts a record of one handshake fragment into records of smaller ones
// (RFC 6347 §4.2.3). Any other record stays whole.
func (r record) pieces() (pieces []record) {
	if r.fragment() == (fragment{}) || len(r) <= fragmentHeaderLen+pieceSize {
		return []record{r}
	}
	const offsetAt = fragmentHeaderLen - 6
	offset := int(r[offsetAt])<<16 | int(binary.BigEndian.Uint16(r[offsetAt+1:]))
	for body := range slices.Chunk(r[fragmentHeaderLen:], pieceSize) {
		piece := appendUint24(appendUint24(bytes.Clone(r[:offsetAt]), offset), len(body))
		binary.BigEndian.PutUint16(piece[recordHeaderLen-2:], uint16(fragmentHeaderLen-recordHeaderLen+len(body)))
		pieces, offset = append(pieces, append(piece, body...)), offset+len(body)
	}
	return pieces
}

func appendUint24(b []byte, n int) []byte { return append(b, byte(n>>16), byte(n>>8), byte(n)) }
