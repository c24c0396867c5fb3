package transport

import (
	"sync"

	"github.com/dccpmedia/dccpmedia/internal/netio"
)

// In a turn, a connection adds its packets to a batch, which then goes to the socket. A connection has one turn at a
// time, or its packets could overtake each other. Different connections may have theirs at once, on different cores.
//
// The send loop gives a turn to any connection that asks. A goroutine that is awake for a connection's data anyway
// takes the turn itself, while the socket has room to spare. The data is then still in its core's cache, and does not
// wait until the loop has served all the others.

// turns is a connection's part in that, under its lock.
type turns struct {
	scheduled bool // the send loop will visit, or has retired it
	underWay  bool // a batch has packets of it
	missed    bool // the send loop came while a turn was under way
}

// schedule asks the send loop for a turn.
func (c *Conn) schedule() {
	if !c.turns.scheduled {
		c.turns.scheduled = true
		c.endpoint.enqueue(c)
	}
}

// visit is a turn that the send loop gives. It reports whether that was the last.
func (c *Conn) visit(b *batch) (ended bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.turns.scheduled = false
	if c.turns.underWay {
		c.turns.missed = true
		return false
	}
	ended = c.beginTurn(b)
	if ended {
		c.turns.scheduled = true // for good
	}
	return ended
}

func (c *Conn) beginTurn(b *batch) (ended bool) {
	first := len(b.datagrams)
	ended = c.produce(b)
	if len(b.datagrams) > first {
		c.steer(b, first)
		c.turns.underWay = true
		b.conns = append(b.conns, c)
	}
	return ended
}

// endTurn says that the connection's packets are on the socket.
func (c *Conn) endTurn() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.turns.underWay = false
	if c.turns.missed {
		c.turns.missed = false
		c.schedule()
	}
}

var ownBatches = sync.Pool{New: func() any { return &batch{hasOwnRoom: true} }}

// takeTurn sends what the connection has on the caller's goroutine, or else leaves that to the send loop. It runs under
// the lock, and releases it while the socket is written to.
func (c *Conn) takeTurn() {
	e := c.endpoint
	// Only the send loop ends a connection.
	if c.turns.underWay || c.sendQueue.len == 0 || c.closed || c.err != nil {
		c.schedule()
		return
	}
	wanted := min(c.sendQueue.size(), batchBytes) + netio.Charge(0)*min(c.sendQueue.len+1, batchPackets)
	room := e.buffer.borrow(e.socket, wanted)
	if room == 0 {
		c.schedule()
		return
	}
	defer e.buffer.giveBack(room)

	b, _ := ownBatches.Get().(*batch)
	defer ownBatches.Put(b)
	b.room = room
	if ended := c.beginTurn(b); ended {
		c.schedule()
	}
	c.mu.Unlock()
	defer c.mu.Lock()
	e.flush(b)
}
