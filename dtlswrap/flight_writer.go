package dtlswrap

import (
	"bytes"
	"slices"

	"github.com/dccpmedia/dccpmedia/transport"
)

// smallFragmentSize fits an IPv4 path of 576 bytes, the smallest MTU that the transport accepts. It does not
// follow the path's MTU, because pion/dtls at the peer cannot join retransmissions that were cut differently.
const smallFragmentSize = 448

// flightWriter writes a handshake to its connection. pion/dtls cuts its flights once, for
// handshakeMTU, so on a narrower path they are cut again here (RFC 5238 §3.5).
type flightWriter struct {
	conn  *transport.Conn
	added uint64 // records that the cutting has added, each of which takes a number
}

func (w *flightWriter) queued() bool { return w.conn.Stats().Queued > 0 }

// send ignores errors: if the connection has failed, reading from it reports that.
func (w *flightWriter) send(datagram []byte) {
	if len(datagram) <= w.conn.MaxPacketSize() {
		_, _ = w.conn.Write(w.renumber(datagram))
		return
	}
	for r, rest := cutRecord(datagram); r != nil; r, rest = cutRecord(rest) {
		for i, piece := range r.refragment() {
			if i > 0 {
				w.added++
			}
			_, _ = w.conn.Write(w.renumber(piece))
		}
	}
}

// renumber returns a copy in which the numbers of epoch 0 are raised by the count of added records, since
// a peer drops a number that it has seen. They can be changed because nothing authenticates them.
func (w *flightWriter) renumber(datagram []byte) []byte {
	datagram = bytes.Clone(datagram)
	for r, rest := cutRecord(datagram); r != nil; r, rest = cutRecord(rest) {
		if r.epoch() == 0 {
			r.setNumber(r.number() + w.added)
		}
	}
	return datagram
}

// refragment cuts a record of one handshake fragment into records of smaller ones
// (RFC 6347 §4.2.3). Any other record stays whole.
func (r record) refragment() (pieces []record) {
	if r.fragmentID() == (fragmentID{}) || len(r) <= fragmentHeaderLen+smallFragmentSize {
		return []record{r}
	}
	header, whole, _ := cutFragment(r.body())
	for part := range slices.Chunk(whole, smallFragmentSize) {
		piece := newFragmentRecord(header, part)
		piece.setNumber(r.number())
		pieces = append(pieces, piece)
		header.offset += len(part)
	}
	return pieces
}
