package rtpdccp

import (
	"time"

	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/ring"
)

// reorderBuffer holds a source's packets, in order, until they are read.
type reorderBuffer struct {
	held ring.Ring[heldPacket]
	size int

	started bool  // the reader has begun, so next is fixed
	next    int64 // the sequence number that it wants
	intact  bool  // it began at the sender's first packet
	first   int64
	breakAt int64 // this packet may follow frames that were never sent

	accepted, skipped uint64
}

type heldPacket struct {
	seq   int64
	since time.Time // the earliest arrival of this packet or a later one
	*rtp.Packet
}

func (p *heldPacket) cost() int {
	const extensionCost = 40 // of a parsed one, beyond its bytes
	return p.Header.MarshalSize() + extensionCost*len(p.Extensions) + len(p.Payload) + packetCost
}

// insert drops a packet that is late or repeated, or that would pass the limit,
// and then reports false.
func (b *reorderBuffer) insert(p heldPacket, limit int) bool {
	i := b.held.Len()
	for i > 0 && b.held.At(i-1).seq > p.seq {
		i--
	}
	if i < b.held.Len() {
		limit *= 2 // the others wait for it
	}
	if b.started && p.seq < b.next || i > 0 && b.held.At(i-1).seq == p.seq || b.size+p.cost() > limit && b.size > 0 {
		return false
	}
	if i < b.held.Len() {
		p.since = b.held.At(i).since
	}
	b.held.Push(p)
	for j := b.held.Len() - 1; j > i; j-- {
		*b.held.At(j) = *b.held.At(j - 1)
	}
	*b.held.At(i) = p
	b.size += p.cost()
	b.accepted++
	return true
}

// readyAt returns when the oldest packet may be read: at once if it is the next,
// and otherwise when the wait for those before it is over, or has half filled the buffer.
func (b *reorderBuffer) readyAt(latency time.Duration, limit int) time.Time {
	head := b.held.At(0)
	if head.seq == b.next || b.size > limit/2 {
		return head.since
	}
	return head.since.Add(latency)
}

// pop returns the oldest packet, and whether any may be missing before it.
func (b *reorderBuffer) pop() (p *rtp.Packet, gap bool) {
	head := b.held.Pop()
	gap = head.seq != b.next || head.seq == b.first && !b.intact || head.seq == b.breakAt
	b.skipped += uint64(head.seq - b.next)
	b.next, b.size = head.seq+1, b.size-head.cost()
	if b.held.Len() == 0 {
		b.held.Shrink()
	}
	return head.Packet, gap
}
