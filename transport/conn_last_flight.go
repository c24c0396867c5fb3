package transport

import (
	"fmt"

	"github.com/dccpmedia/dccpmedia/transport/internal/core"
	"github.com/dccpmedia/dccpmedia/transport/internal/queue"
)

// This file looks after the datagrams that are in flight when a path fails during Close.
//
// An application that learns of a loss can send again, but not once it has called Close. So the
// connection does that for the datagrams that the peer's host is known to have turned away. The
// others may have arrived, and must not be delivered twice, so Close reports them instead.

// lastFlight is used only by a connection with Multipath.Recover, under its lock.
type lastFlight struct {
	flow   *core.Flow
	copies queue.Queue // of the newest datagrams on flow, until they are acknowledged

	closing bool // Close has been called
	// excused is how many of the datagrams that were written off Close need not report: those from
	// before it was called, and those that were queued again.
	excused uint64
}

// maxLastFlight bounds the bytes of the copies.
const maxLastFlight = 64 << 10

func (l *lastFlight) keepNewest(count int) {
	for l.copies.Len() > count {
		l.copies.Pop()
	}
}

func (c *Conn) recovers() bool { return c.session != nil && c.cfg.Multipath.Recover }

// keepCopy takes a datagram that has just been sent on flow.
func (c *Conn) keepCopy(flow *core.Flow, data []byte, note queue.Note) {
	if !c.recovers() || c.bonded() {
		return
	}
	l := &c.lastFlight
	if l.flow != flow {
		l.flow = flow
		l.keepNewest(0)
	}
	for !l.copies.Fits(data, maxLastFlight) {
		l.copies.Pop()
	}
	l.copies.Push(data, note)
}

// recoverWhileClosing runs when Close is called.
func (c *Conn) recoverWhileClosing() {
	if !c.recovers() {
		return
	}
	c.session.Linger(c.lingerUntil)
	c.lastFlight.closing = true
	c.lastFlight.excused = c.session.Counters().WrittenOff
}

// settleLastFlight lets go of the copies once they are acknowledged or their path has ended.
func (c *Conn) settleLastFlight() {
	l := &c.lastFlight
	if l.copies.Len() == 0 || l.flow.Outstanding() && !l.flow.Ended() {
		return
	}
	if l.closing && l.flow.Refused() > 0 && c.err == nil {
		l.keepNewest(l.flow.Refused())
		l.excused += uint64(l.copies.Len())
		c.sendQueue.putBack(&l.copies)
		c.session.KeepOpen()
	}
	l.keepNewest(0)
}

// putBack moves datagrams to the very front of the queue.
func (q *sendQueue) putBack(datagrams *queue.Queue) {
	q.len += datagrams.Len()
	for first := &q.levels[0]; first.Len() > 0; first.Pop() {
		datagrams.Push(first.Front())
	}
	q.levels[0] = *datagrams
	*datagrams = queue.Queue{}
}

// strandedError reports the datagrams that a path took with it during Close, if there are any.
func (c *Conn) strandedError() error {
	l := &c.lastFlight
	writtenOff := c.protocol.Counters().WrittenOff
	if !l.closing || writtenOff <= l.excused {
		return nil
	}
	return c.opError("close", fmt.Errorf("%d datagrams were in flight on a path that failed", writtenOff-l.excused))
}
