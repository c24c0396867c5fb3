package rtpdccp

import (
	"sync"

	"github.com/dccpmedia/dccpmedia/internal/bulk"
	"github.com/dccpmedia/dccpmedia/internal/rtp/send"
)

// maxBurst is about the packets that one system call takes.
const maxBurst = 48

// A burst is copies of the packets that a writer has taken from a stream, so that it can protect and send them
// without the stream's lock.
type burst struct {
	packets []bulk.Datagram
	notes   []burstNote // one for each packet
	buf     []byte
	// originalBytes is the payload of those that are no repairs.
	originalBytes int
}

type burstNote struct {
	tag      send.Tag
	isRepair bool
}

// Writers share their bursts, since most are idle at any moment.
var unusedBursts = sync.Pool{New: func() any { return new(burst) }}

func newBurst() *burst {
	b, _ := unusedBursts.Get().(*burst)
	return b
}

func (b *burst) release() {
	*b = burst{packets: b.packets[:0], notes: b.notes[:0], buf: b.buf[:0]}
	unusedBursts.Put(b)
}

func (b *burst) isFull() bool { return len(b.packets) == maxBurst }

// add may move the buffer. The earlier packets then still point into the old one.
func (b *burst) add(p *send.Packet) error {
	buf, err := p.AppendTo(b.buf)
	if err != nil {
		return err
	}
	b.packets = append(b.packets, bulk.Datagram{Data: buf[len(b.buf):], Tag: uint64(p.Tag), Deadline: p.Deadline})
	b.notes = append(b.notes, burstNote{p.Tag, p.IsRepair})
	b.buf = buf
	if !p.IsRepair {
		b.originalBytes += len(p.Payload)
	}
	return nil
}
