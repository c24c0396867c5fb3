// Package ts reads and writes MPEG transport streams (ITU-T H.222.0).
//
// mediacommon writes them. It does not read them, because it refuses a picture of
// over 50 NAL units.
//
// format.go has the tag of each codec for writing, and describe.go and cutters.go for reading.
// For reading, packet.go finds the packets, tables.go the list of streams,
// and stream.go the PES packets. video.go and audio.go find the frames in those, which clock.go and
// picture_times.go time; reader.go drives them all. writer.go writes, and writer_growth.go
// adds tracks to what is being written.
// probe.go settles the tracks at the start, and passthrough.go reads and writes a stream untouched.
package ts

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"time"

	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

const (
	syncByte  = 0x47
	packetLen = 188
)

// framing says where a file's packets lie: Blu-ray puts four bytes before each,
// DVB sixteen after, and a capture may begin anywhere.
type framing struct {
	first, stride int
}

func framingOf(head []byte) (framing, bool) {
	for first := range min(len(head), 204) {
		for _, stride := range []int{packetLen, 192, 204} {
			n := 0
			for first+n*stride < len(head) && head[first+n*stride] == syncByte {
				n++
			}
			if first+n*stride >= len(head) && (n >= 3 || first == 0 && n == 2) {
				return framing{first, stride}, true
			}
		}
	}
	return framing{}, false
}

// Recognize reports whether a file begins like a transport stream.
func Recognize(head []byte) bool {
	_, ok := framingOf(head)
	return ok
}

// packet is a transport packet (§2.4.3.2).
type packet struct {
	pid              uint16
	counter          byte
	starts, damaged  bool
	scrambled, jumps bool // jumps excuses the counter
	randomAccess     bool
	stuffed          bool   // it is padded, as at the end of a PES packet
	payload          []byte // good until the next read
	whole            []byte // likewise
}

type packetReader struct {
	in      *bufio.Reader
	stride  int
	pending int // bytes to pass over
	// arrived is when the last packet came from a pipe. It stays zero if it starts so, as for a file.
	arrived time.Time
}

// mayWait reports whether the next packet has yet to be taken from the input.
func (r *packetReader) mayWait() bool { return r.in.Buffered() < r.pending+packetLen }

func (r *packetReader) read() (p packet, _ error) {
	mayWait := r.mayWait()
	_, _ = r.in.Discard(r.pending) // Peek meets the same error
	b, err := r.in.Peek(packetLen)
	for err == nil && b[0] != syncByte {
		_, _ = r.in.Discard(max(bytes.IndexByte(b, syncByte), 1))
		b, err = r.in.Peek(packetLen)
	}
	if mayWait && !r.arrived.IsZero() {
		r.arrived = time.Now()
	}
	if errors.Is(err, io.EOF) && len(b) > 0 {
		return p, container.ErrCutShort
	} else if err != nil {
		return p, err
	}
	r.pending = r.stride
	p = packet{
		pid: uint16(b[1]&0x1f)<<8 | uint16(b[2]), counter: b[3] & 0xf,
		starts: b[1]&0x40 != 0, damaged: b[1]&0x80 != 0, scrambled: b[3]>>6 != 0,
	}
	p.whole = b
	start := 4
	if b[3]&0x20 != 0 { // an adaptation field
		start += 1 + int(b[4])
		p.jumps, p.randomAccess = b[4] > 0 && b[5]&0x80 != 0, b[4] > 0 && b[5]&0x40 != 0
		const pcr, pcrLen, otherFields = 0x10, 6, 0x0f
		p.stuffed = b[4] == 0 || b[5] == 0 || b[5]&otherFields == 0 && b[4] > 1+pcrLen*(b[5]&pcr/pcr)
	}
	if b[3]&0x10 != 0 && start < packetLen {
		p.payload = b[start:]
	}
	return p, nil
}
