package recv

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
)

// reorderBuffer holds packets in order of their extended sequence numbers, until they are read.
type reorderBuffer struct {
	held ring.Ring[heldPacket]
	size int // their cost

	started          bool  // the reader has begun, so first and next hold
	first, next      int64 // the number that it began at, and the one that it wants
	fromSendersFirst bool  // it began at the first packet that the sender sent
	breakAt          int64 // this packet may follow frames that were never sent

	accepted, skipped uint64
}

type heldPacket struct {
	packet *Datagram
	seq    int64
	cost   int

	timing    rtpwire.Timing
	hasTiming bool

	// arrival is the earliest arrival of this packet or a later one. A gap before it was noticed then.
	arrival time.Time
}

func (b *reorderBuffer) isEmpty() bool { return b.held.Len() == 0 }

// awaits reports whether the reader can go on only with this packet.
func (b *reorderBuffer) awaits(seq int64) bool {
	return b.isEmpty() || b.started && seq == b.next
}

// insert reports false, and drops the packet, if it is late or repeated or there is no room.
func (b *reorderBuffer) insert(p heldPacket, capacity int) bool {
	at := b.held.Len()
	for at > 0 && b.held.At(at-1).seq > p.seq {
		at--
	}
	if at < b.held.Len() {
		// It fills a gap, so the packets that fill the buffer may be waiting for it.
		capacity *= 2
		p.arrival = b.held.At(at).arrival
	}
	isLate := b.started && p.seq < b.next
	isRepeated := at > 0 && b.held.At(at-1).seq == p.seq
	isTooMuch := !b.isEmpty() && b.size+p.cost > capacity
	if isLate || isRepeated || isTooMuch {
		return false
	}

	b.held.Insert(at, p)
	b.size += p.cost
	b.accepted++
	return true
}

// start fixes where reading begins: at the sender's first packet, if it has said which that is and this end
// was there from the start, and otherwise at the oldest one held.
func (b *reorderBuffer) start(said *rtpwire.StreamStart) {
	oldest := b.held.At(0).seq
	b.started = true
	b.first = oldest
	if said != nil {
		first := rtpwire.Extend(said.FirstSeq, oldest)
		b.fromSendersFirst = first <= oldest && oldest-first < maxMisorder
		if b.fromSendersFirst {
			b.first = first
		}
	}
	b.next = b.first
}

// nextIsHere reports whether the oldest packet held, which must exist, is the one that the reader wants.
func (b *reorderBuffer) nextIsHere() bool { return b.started && b.held.At(0).seq == b.next }

func (b *reorderBuffer) gapNoticedAt() time.Time { return b.held.At(0).arrival }

// oldestOr returns the number of the oldest packet held, or limit if that is lower or there is none.
func (b *reorderBuffer) oldestOr(limit int64) int64 {
	if b.isEmpty() {
		return limit
	}
	return min(b.held.At(0).seq, limit)
}

// read returns how many numbers the reader has passed.
func (b *reorderBuffer) read() int64 { return b.next - b.first }

// pop returns the oldest packet, and skips those that are missing before it.
func (b *reorderBuffer) pop() Packet {
	p := b.held.Pop()
	b.held.Shrink()
	b.size -= p.cost

	joinedLate := p.seq == b.first && !b.fromSendersFirst
	afterGap := p.seq != b.next || joinedLate || p.seq == b.breakAt
	b.skipped += uint64(p.seq - b.next)
	b.next = p.seq + 1
	return Packet{
		Packet: &p.packet.Packet, memory: p.packet, Arrival: p.arrival, Start: p.timing.Start, AfterGap: afterGap,
	}
}
