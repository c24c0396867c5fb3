package transport

import "time"

// The sending time that WaitWritable lets the queue hold. The least fills a batch and outlasts a timer tick.
const (
	leastLookahead = 2 * time.Millisecond
	mostLookahead  = 50 * time.Millisecond
)

// A lookahead says how much sending time the queue must hold to last from one turn to the next.
//
// That is little, unless the host is busy or the endpoint has many connections. Then the writer is slow to refill the
// queue, and the send loop slow to come back. With a fixed amount, a connection would get only that amount's share of
// each round, whatever its congestion control allows. It would also send in small batches, and so make the host busier.
type lookahead struct {
	waiters int           // calls of WaitWritable that are blocked
	dryAt   time.Time     // when a turn emptied the queue while a writer waited; otherwise zero
	refill  time.Duration // from then until the next turn
}

func (l *lookahead) span() time.Duration { return min(leastLookahead+l.refill, mostLookahead) }

// noteTurn takes a turn that began with datagrams, and how many it has left.
func (l *lookahead) noteTurn(now time.Time, left int) {
	switch {
	case left > 0:
		l.refill /= 2 // congestion control is the limit, so more in the queue would only wait
	case !l.dryAt.IsZero():
		l.refill = min(now.Sub(l.dryAt), mostLookahead)
	}
	l.dryAt = time.Time{}
	if left == 0 && l.waiters > 0 {
		l.dryAt = now
	}
}
