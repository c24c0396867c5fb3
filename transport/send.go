package transport

import (
	"cmp"
	"context"
	"net"
	"os"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/tick"
	"github.com/dccpmedia/dccpmedia/internal/wake"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/multipath"
	"github.com/dccpmedia/dccpmedia/transport/internal/queue"
)

// Priority orders the datagrams that wait in a connection's send queue.
type Priority int8

// A datagram goes before all those of a lower priority.
const (
	PriorityLow Priority = iota - 1
	PriorityNormal
	PriorityHigh
)

// SendOptions say how to treat one datagram.
type SendOptions struct {
	// Tag, unless it is zero, asks for the datagram's Fate.
	Tag      uint64
	Priority Priority
	// Deadline, unless it is zero, is when to drop the datagram if it has not left.
	Deadline time.Time
	// Adaptive says that the source follows Stats.TargetRate. CCIDLive then keeps the
	// bottleneck's queue short, and not just from overflowing. It holds for all the
	// connection's datagrams, until none has had it for a quarter of a second.
	Adaptive bool
	// Latency, unless it is zero, says how long the connection's datagrams are of use from
	// now on. A bonded connection keeps off paths that are too slow for that. Until one
	// Send has it, it is a second.
	Latency time.Duration
}

// adaptivity follows SendOptions.Adaptive.
type adaptivity struct {
	claimed bool // by a Send since holds was last called
	until   time.Time
}

func (a *adaptivity) holds(now time.Time) bool {
	if a.claimed {
		*a = adaptivity{until: now.Add(time.Second / 4)}
	}
	return now.Before(a.until)
}

// Write queues b as one datagram, and blocks while the send queue is full. A
// datagram over MaxPacketSize is refused with a *SizeError.
func (c *Conn) Write(b []byte) (int, error) {
	if err := c.Send(b, SendOptions{}); err != nil {
		return 0, err
	}
	return len(b), nil
}

// Send is Write with options.
func (c *Conn) Send(b []byte, o SendOptions) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.awaitRoom(len(b)); err != nil {
		return err
	}
	if needsTurn := c.enqueue(b, &o); needsTurn {
		c.schedule()
	}
	return nil
}

// awaitRoom waits under the lock until the send queue can take a datagram, or says why it never will.
func (c *Conn) awaitRoom(size int) error {
	for {
		if err := c.writeError(); err != nil {
			return err
		}
		if limit := c.protocol.MaxDatagram(); size > limit {
			return c.opError("write", c.tooBig(SizeError{Size: size, Max: limit}))
		}
		if c.hasRoom(size) {
			return nil
		}
		c.writable.Wait()
	}
}

// While the allowed rate would send shortQueue bytes within shortQueueTime, the send queue holds no more than that. A
// longer one would not fit the processor's cache, which slows the sender by a quarter. At such a rate the rest of
// Config.QueueSize would fill in a few hundredths of a second anyway.
const (
	shortQueue     = 512 << 10
	shortQueueTime = 2 * time.Millisecond
)

func (c *Conn) hasRoom(size int) bool {
	limit := c.cfg.QueueSize
	if c.isFast {
		limit = min(limit, shortQueue)
	}
	return c.sendQueue.len == 0 || c.sendQueue.size()+size < limit
}

// enqueue adds a datagram to the send queue, under the lock. One that is behind others needs no turn of its own.
func (c *Conn) enqueue(b []byte, o *SendOptions) (needsTurn bool) {
	note := queue.Note{Tag: o.Tag}
	if !o.Deadline.IsZero() {
		note.Deadline = max(wake.Monotonic(o.Deadline).Sub(c.endpoint.began), 1)
	}
	level := &c.sendQueue.levels[PriorityHigh-min(max(o.Priority, PriorityLow), PriorityHigh)]
	level.Push(b, note)
	c.sendQueue.len++
	c.outgrown = 0
	c.demand.latency = cmp.Or(max(o.Latency, 0), c.demand.latency)
	c.adaptivity.claimed = c.adaptivity.claimed || o.Adaptive
	return level.Len() == 1
}

// sendQueue is a queue for each priority, highest first.
type sendQueue struct {
	levels [3]queue.Queue
	len    int
}

func (q *sendQueue) size() int { return q.levels[0].Size() + q.levels[1].Size() + q.levels[2].Size() }

// next returns the queue whose front goes next. There must be one.
func (q *sendQueue) next() *queue.Queue {
	i := 0
	for q.levels[i].Len() == 0 {
		i++
	}
	return &q.levels[i]
}

// WaitWritable blocks until a datagram written now would leave almost at once.
// A sender with a queue of its own calls it before each Write, and so decides
// what goes next at the last moment.
func (c *Conn) WaitWritable(ctx context.Context) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.waitWritable(ctx)
}

func (c *Conn) waitWritable(ctx context.Context) error {
	var stop func() bool
	for {
		if err := c.writeError(); err != nil {
			return err
		}
		wanted := float64(c.rate) * c.lookahead.span().Seconds()
		if c.isFast {
			wanted = float64(shortQueue - c.protocol.MaxDatagram()) // so that the Write does not block
		}
		if c.sendQueue.len == 0 || float64(c.sendQueue.size()) < wanted {
			return nil
		}
		if ctx.Err() != nil {
			return c.opError("write", ctx.Err())
		}
		if stop == nil && ctx.Done() != nil {
			stop = wake.OnDone(ctx, &c.writable)
			defer stop()
		}
		c.lookahead.waiters++
		c.writable.Wait()
		c.lookahead.waiters--
	}
}

func (c *Conn) writeError() error {
	switch {
	case c.closed:
		return c.opError("write", net.ErrClosed)
	case c.writeDeadline.passed:
		return c.opError("write", os.ErrDeadlineExceeded)
	case c.err != nil:
		return c.opError("write", c.err)
	default:
		return nil
	}
}

// MaxPacketSize returns the largest datagram that Write accepts. It follows the
// path's MTU; queued datagrams that no longer fit are dropped, as Expired.
func (c *Conn) MaxPacketSize() int {
	if size := c.maxPacketSize.Load(); size > 0 {
		return int(size)
	}
	c.mu.Lock() // the connection is still taking its first packet
	defer c.mu.Unlock()
	return c.protocol.MaxDatagram()
}

// MaxPacketSizeChanged returns a channel that is closed at the next change of
// MaxPacketSize, or once the connection has ended.
func (c *Conn) MaxPacketSizeChanged() <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.sizeChanged == nil {
		c.sizeChanged = make(chan struct{})
		c.watchedSize = c.protocol.MaxDatagram()
	}
	changed := c.sizeChanged
	c.noticeSize()
	return changed
}

// sendData adds the datagrams that may leave to b, and returns the deadline of the
// one that is left waiting.
func (c *Conn) sendData(now time.Time, b *batch) (expiry time.Time) {
	q := &c.sendQueue
	queued := q.len
	var space [multipath.MaxAddresses]multipath.Carrier // keeps the candidates off the heap
	candidates := c.appendCandidates(now, b, space[:0])
	largest := c.largestSendable()
	leavesAtOnce := q.len > 1 && float64(q.size()) <= c.unusedTurns(now)
	for q.len > 0 && !b.full() {
		level := q.next()
		data, note := level.Front()
		if !c.expire(now, len(data), largest, note) {
			var deadline time.Time
			if note.Deadline != 0 {
				deadline = c.endpoint.began.Add(note.Deadline)
			}
			chosen, retryAt := c.chooseCarrier(now, deadline, candidates, len(data))
			if chosen == nil {
				expiry = tick.Earlier(deadline, retryAt)
				break
			}
			chosen.Flow.SetMoreFollows(leavesAtOnce && q.len > 1)
			buf, ecn := chosen.Flow.AppendData(now, b.buf, data, note.Tag)
			b.add(buf, chosen.Path, ecn)
			c.noteSent(now, chosen, len(data))
			c.keepCopy(chosen.Flow, data, note)
		}
		level.Pop()
		q.len--
	}
	c.demand.noteQueue(now, q.len)
	if queued > 0 {
		c.lookahead.noteTurn(now, q.len)
	}
	if q.len < queued || c.isFast {
		c.rate = c.status(now).Rate
		c.isFast = c.rate >= ccid.Over(shortQueue, shortQueueTime)
		c.writable.Broadcast()
	}
	needsAnotherBatch := q.len > 0 && b.full()
	readyToClose := c.closed && queued > 0 && q.len == 0
	if needsAnotherBatch || readyToClose {
		c.schedule()
	}
	return expiry
}

// unusedTurns returns the bytes that congestion control would let out at once, as far as it can tell.
func (c *Conn) unusedTurns(now time.Time) float64 {
	if c.bonded() {
		return 0
	}
	return c.status(now).Unused
}

// expire reports whether a queued datagram has passed its deadline or outgrown the path. If so,
// it is counted and has its fate, and the caller drops it.
func (c *Conn) expire(now time.Time, size, limit int, note queue.Note) bool {
	if size > limit {
		c.outgrown++
		c.outgrownSize = SizeError{Size: size, Max: limit}
	} else if note.Deadline == 0 || now.Sub(c.endpoint.began) < note.Deadline {
		return false
	}
	c.expired++
	c.addFate(note.Tag, Expired, time.Time{})
	return true
}
