package send

import (
	"fmt"

	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
)

// Inside a sender, a packet goes by its extended sequence number. callerNumbers makes that of the 16 bits
// which the application wrote, and wireNumbers makes of it the 16 bits which are sent.

// reorderWindow is how far behind the newest packet the application may write another.
const reorderWindow = 1024

// callerNumbers extends the application's sequence numbers. It refuses one that is used, since SRTP would
// have to encrypt two packets with one nonce.
type callerNumbers struct {
	started         bool
	highest         int64
	latestTimestamp uint32
	used            [reorderWindow / 64]uint64 // a bit for each number of the window

	mayJump     bool  // there has been a hold since the last packet
	lastRefused int64 // the number of the last packet if it was refused, and else zero
}

func (c *callerNumbers) add(number uint16, timestamp uint32) (int64, error) {
	if !c.started {
		c.started = true
		c.highest = rtpwire.SeqRange + int64(number) // so that earlier ones are positive too
		c.latestTimestamp = timestamp
	}
	seq := rtpwire.Extend(number, c.highest)
	farBehind := c.highest-seq >= reorderWindow
	looksOld := farBehind || seq <= c.highest && c.isUsed(seq)
	isLatest := int32(timestamp-c.latestTimestamp) > 0

	// Numbers that ran on by more than half their range seem to have gone back. One sign of that could be
	// a stray packet, so it takes a hold, or two signs.
	signs := count(farBehind, isLatest, seq == c.lastRefused+1)
	switch {
	case c.mayJump && seq < c.highest, looksOld && (c.mayJump || signs >= 2):
		seq += rtpwire.SeqRange
	case looksOld:
		c.lastRefused = seq
		return 0, fmt.Errorf("sequence number %d is used, or over %d behind the newest", number, reorderWindow)
	}

	// After a long gap the timestamps may have wrapped too.
	if isLatest || seq-c.highest >= reorderWindow {
		c.latestTimestamp = timestamp
	}
	c.use(seq)
	c.mayJump = false
	c.lastRefused = 0
	return seq, nil
}

func count(conditions ...bool) (n int) {
	for _, holds := range conditions {
		if holds {
			n++
		}
	}
	return n
}

func (c *callerNumbers) bit(seq int64) (word *uint64, mask uint64) {
	i := uint64(seq) % reorderWindow
	return &c.used[i/64], 1 << (i % 64)
}

func (c *callerNumbers) isUsed(seq int64) bool {
	word, mask := c.bit(seq)
	return *word&mask != 0
}

// use marks a number, and moves the window up to it.
func (c *callerNumbers) use(seq int64) {
	for skipped := max(c.highest+1, seq-reorderWindow+1); skipped < seq; skipped++ {
		word, mask := c.bit(skipped)
		*word &^= mask
	}
	word, mask := c.bit(seq)
	*word |= mask
	c.highest = max(c.highest, seq)
}

const (
	// maxLead is how far a gap may carry the numbers on the wire beyond the last packet that is known to
	// have arrived. An SRTP receiver loses count at twice this (RFC 3711 §3.3.1). The other half is left
	// for packets that are sent and lost.
	maxLead = rtpwire.HalfSeqRange / 2
	// minShortenedGap is the least gap that is worth shortening.
	minShortenedGap = 256
)

// wireNumbers shortens the gaps that would carry the numbers on the wire out of a receiver's reach.
type wireNumbers struct {
	started        bool
	highestSent    int64
	highestArrived int64

	// From skipEnd on, the numbers on the wire are lower by skipped.
	skipEnd int64
	skipped int64
}

// assign returns the number on the wire for a packet that is about to leave, and whether it has shortened a
// gap for it.
func (w *wireNumbers) assign(seq int64) (number uint16, shortened bool) {
	if !w.started {
		*w = wireNumbers{started: true, highestSent: seq, highestArrived: seq}
	}
	gap := seq - w.highestSent - 1
	shortened = gap >= minShortenedGap && seq-w.highestArrived > maxLead
	if shortened {
		w.skipEnd = seq
		w.skipped += gap - 1 // one number stays missing, so that the receiver still sees a gap
	}
	w.highestSent = max(w.highestSent, seq)
	return uint16(seq - w.skipped), shortened
}

// isCurrent reports whether a packet follows the last shortened gap. Earlier ones can no longer be numbered.
func (w *wireNumbers) isCurrent(seq int64) bool { return seq >= w.skipEnd }

// lookup is the reverse of assign, if its result is current.
func (w *wireNumbers) lookup(number uint16) int64 {
	return rtpwire.Extend(number+uint16(w.skipped), w.highestSent)
}

func (w *wireNumbers) noteArrival(seq int64) {
	if seq <= w.highestSent {
		w.highestArrived = max(w.highestArrived, seq)
	}
}

// announcement tells the receiver how to restore the application's numbers.
func (w *wireNumbers) announcement() rtpwire.Skip {
	return rtpwire.Skip{From: uint16(w.skipEnd - w.skipped), Total: uint32(w.skipped)}
}
