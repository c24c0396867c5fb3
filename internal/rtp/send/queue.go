package send

import (
	"slices"
	"sync"
	"time"

	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
)

// An entry is what one write queued: a frame, or a single packet of the caller's.
type entry struct {
	header   rtp.Header // as in the last packet, without the sequence number of a frame
	payloads [][]byte   // those that have not left yet
	size     int        // of all the payloads
	// lastOnly is how many of the header's extensions, from the end, go only in the last packet.
	lastOnly    int
	extensions  [2]rtp.Extension // room for a MID and a Timing, which saves an allocation
	orientation [1]byte
	timing      [rtpwire.TimingLen]byte // the value of that extension, which is filled in as the packet leaves
	repairType  uint8

	order uint64 // among the entries of all the streams that share a connection
	// entered is when the latency starts to run. isLive says that the application stated it.
	entered time.Time
	isLive  bool

	// Of a frame.
	pts                  time.Duration
	keyframe, disposable bool

	// Of a payload of a transport stream. multiplexRoom is the size that it may grow to, and zero for other entries.
	multiplexRoom       int
	isJudged, isThinned bool

	// Of a single packet.
	isPacket bool
	seq      int64

	// See memory.go.
	memory  codec.Payloads
	shared  *sharedPayloads // has the payloads instead, if it is set
	holders int
	pool    *sync.Pool // where it goes when it has none, if anywhere
}

// A fragment is one packet of an entry.
type fragment struct {
	entry       *entry
	payload     []byte
	first, last bool
}

func (f *fragment) header() rtp.Header {
	header := f.entry.header
	if !f.last {
		header.Marker = false
		if f.entry.lastOnly > 0 {
			header.Extensions = header.Extensions[:len(header.Extensions)-f.entry.lastOnly]
			header.Extension = len(header.Extensions) > 0
		}
	}
	// The entry's packets share the list, and whoever gets this one may add to it.
	header.Extensions = slices.Clip(header.Extensions)
	return header
}

// queue holds what has been written and has not left.
type queue struct {
	leaving   *entry // has begun to leave, and is always finished
	waiting   ring.Ring[*entry]
	keyframes int // among the waiting

	packets, bytes int // of both

	// lent is the entry that was last sent, repaired or dropped. The caller still looks at it, so it is held.
	lent *entry
}

// lend holds an entry, or none if it is nil, in place of the last.
func (q *queue) lend(e *entry) {
	if e != nil {
		e.hold()
	}
	q.lent.release()
	q.lent = e
}

// push takes over the caller's hold.
func (q *queue) push(e *entry) {
	for _, payload := range e.payloads {
		e.size += len(payload)
	}
	if e.keyframe {
		q.keyframes++
	}
	q.waiting.Push(e)
	q.packets += len(e.payloads)
	q.bytes += e.size
}

// oldest returns the first waiting entry, which must exist.
func (q *queue) oldest() *entry { return *q.waiting.At(0) }

// front returns the entry of the next packet, which must exist.
func (q *queue) front() *entry {
	if q.leaving != nil {
		return q.leaving
	}
	return q.oldest()
}

// dropOldest removes the first waiting entry unsent, and lends it.
func (q *queue) dropOldest() *entry {
	e := q.takeOldest()
	q.packets -= len(e.payloads)
	q.bytes -= e.size
	q.lend(e)
	e.release()
	return e
}

// setPayload replaces the only payload of a waiting entry.
func (q *queue) setPayload(e *entry, payload []byte) {
	q.bytes += len(payload) - e.size
	e.size = len(payload)
	e.payloads[0] = payload
}

func (q *queue) takeOldest() *entry {
	e := q.waiting.Pop()
	if e.keyframe {
		q.keyframes--
	}
	return e
}

// pop removes the next packet, which must exist, and lends its entry.
func (q *queue) pop() fragment {
	first := q.leaving == nil
	if first {
		q.leaving = q.takeOldest()
	}
	e := q.leaving
	f := fragment{entry: e, payload: e.payloads[0], first: first, last: len(e.payloads) == 1}
	e.payloads = e.payloads[1:]
	q.lend(e)
	if f.last {
		q.leaving = nil
		e.release()
	}
	q.packets--
	q.bytes -= len(f.payload)
	return f
}
