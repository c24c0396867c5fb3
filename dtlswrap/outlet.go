package dtlswrap

import (
	"bytes"
	"slices"

	"github.com/dccpmedia/dccpmedia/transport"
)

// pieceSize fits an IPv4 path of 576 bytes, the least that the transport believes in. It is
// fixed because a peer that leaves the joining to pion/dtls cannot take pieces that were cut differently.
const pieceSize = 448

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
			r.setNumber(r.number() + o.added)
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
	header, whole, _ := cutFragment(r.body())
	for part := range slices.Chunk(whole, pieceSize) {
		piece := newFragmentRecord(header, part)
		piece.setNumber(r.number())
		pieces = append(pieces, piece)
		header.offset += len(part)
	}
	return pieces
}
