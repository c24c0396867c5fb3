package transport

import (
	"context"
	"io"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/wake"
	"github.com/dccpmedia/dccpmedia/transport/internal/core"
)

// Outcome is what became of a datagram.
type Outcome uint8

const (
	// Unknown means that it was sent and no word will come: the peer sends no Ack
	// Vectors, or the connection ended first.
	Unknown = Outcome(core.Unknown)
	// Received means that it reached the peer's receive queue.
	Received = Outcome(core.Received)
	// Marked is Received, with an ECN mark of congestion.
	Marked = Outcome(core.Marked)
	// Lost means that it is missing while later ones have arrived, or that its path
	// failed. If it was only late, or Close sends it again, a second Fate follows.
	Lost = Outcome(core.Lost)
	// Dropped means that it reached the peer, which had no room or no use for it.
	Dropped = Outcome(core.Dropped)
	// Expired means that it was never sent.
	Expired = Dropped + 1
)

func (o Outcome) String() string {
	return [...]string{"unknown", "received", "marked", "lost", "dropped", "expired", "invalid"}[min(o, Expired+1)]
}

// Fate reports on one datagram that was sent with a tag.
type Fate struct {
	Tag     uint64
	Outcome Outcome
	SentAt  time.Time // zero if it never was
}

// maxFates bounds the fates that wait to be read. Past it the oldest are lost.
const maxFates = 1 << 16

// ReadFates waits for at least one fate, and fills fates with as many as it has.
// Once the connection has ended and all are read, it returns io.EOF.
func (c *Conn) ReadFates(ctx context.Context, fates []Fate) (int, error) {
	if ctx.Done() != nil {
		defer wake.OnDone(ctx, &c.settled)()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.fates.Len() == 0 {
		if c.protocol.Ended() {
			return 0, io.EOF
		}
		if ctx.Err() != nil {
			return 0, ctx.Err()
		}
		c.settled.Wait()
	}
	n := min(len(fates), c.fates.Len())
	for i := range n {
		fates[i] = c.fates.Pop()
	}
	return n, nil
}

// addFate runs under the lock.
func (c *Conn) addFate(tag uint64, o Outcome, sentAt time.Time) {
	if tag == 0 {
		return
	}
	if c.fates.Len() == maxFates {
		c.fates.Pop()
		c.fatesMissed++
	}
	c.fates.Push(Fate{tag, o, sentAt})
	c.settled.Broadcast()
}
