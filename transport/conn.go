package transport

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/wake"
	"github.com/dccpmedia/dccpmedia/transport/internal/core"
	"github.com/dccpmedia/dccpmedia/transport/internal/queue"
)

// A Conn is one DCCP connection: a net.Conn on which each Write is a datagram
// and each Read returns one. Its methods may be called concurrently.
type Conn struct {
	endpoint *Endpoint
	cfg      *Config
	key      tuple
	listener *Listener     // nil for a client
	offered  bool          // it was queued for Accept; under the endpoint's lock
	done     chan struct{} // the endpoint has forgotten it

	mu   sync.Mutex
	flow *core.Flow // everything about the path; the queues outlive any one path

	sendQueue, receiveQueue queue.Queue
	unsent, overflow        uint64

	readable, writable          sync.Cond
	readDeadline, writeDeadline deadline

	timer     *time.Timer
	timerAt   time.Time // zero if the timer is not set
	scheduled bool      // the send loop will visit

	established bool
	closed      bool      // by the application
	lingerUntil time.Time // set by Close
	err         error     // why nothing more can be sent
}

var _ net.Conn = (*Conn)(nil)

// Read returns the next datagram, which may be empty. One that is longer than b
// is cut to fit, with io.ErrShortBuffer. After the peer has closed, Read returns
// what had arrived and then io.EOF.
func (c *Conn) Read(b []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for {
		switch {
		case c.closed:
			return 0, c.opError("read", net.ErrClosed)
		case c.readDeadline.passed:
			return 0, c.opError("read", os.ErrDeadlineExceeded)
		case c.receiveQueue.Len() > 0:
			data := c.receiveQueue.Front()
			n := copy(b, data)
			c.receiveQueue.Pop()
			if n < len(data) {
				return n, io.ErrShortBuffer
			}
			return n, nil
		case errors.Is(c.err, ErrPeerClosed):
			return 0, io.EOF
		case c.err != nil:
			return 0, c.opError("read", c.err)
		}
		c.readable.Wait()
	}
}

// Write queues b as one datagram, and blocks while the send queue is full. A
// datagram over MaxPacketSize is refused with a *SizeError.
func (c *Conn) Write(b []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for {
		if err := c.writeError(); err != nil {
			return 0, err
		}
		if limit := c.flow.MaxDatagram(); len(b) > limit {
			return 0, c.opError("write", &SizeError{Size: len(b), Max: limit})
		}
		if c.sendQueue.Fits(b, c.cfg.QueueSize) {
			break
		}
		c.writable.Wait()
	}
	if c.sendQueue.Len() == 0 { // otherwise it already waits its turn
		c.schedule()
	}
	c.sendQueue.Push(b)
	return len(b), nil
}

// lookahead is how much sending time WaitWritable lets the queue hold: enough to
// fill a batch and to outlast a timer tick.
const lookahead = 2 * time.Millisecond

// WaitWritable blocks until a datagram written now would leave almost at once.
// A sender with a queue of its own calls it before each Write, and so decides
// what goes next at the last moment.
func (c *Conn) WaitWritable(ctx context.Context) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	var stop func() bool
	for {
		if err := c.writeError(); err != nil {
			return err
		}
		if c.sendQueue.Len() == 0 || float64(c.sendQueue.Size()) < float64(c.flow.Status(time.Now()).Rate)*lookahead.Seconds() {
			return nil
		}
		if ctx.Err() != nil {
			return c.opError("write", ctx.Err())
		}
		if stop == nil {
			stop = wake.OnDone(ctx, &c.writable)
			defer stop()
		}
		c.writable.Wait()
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

// MaxPacketSize returns the largest datagram that Write accepts.
func (c *Conn) MaxPacketSize() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.flow.MaxDatagram()
}

// Close sends what is queued, for up to Config.Linger, and then closes the
// connection in order. It returns an error if any datagram was left unsent.
func (c *Conn) Close() error {
	c.mu.Lock()
	if !c.closed {
		c.lingerUntil = time.Now().Add(c.cfg.Linger)
		c.markClosed()
		c.schedule()
	}
	c.mu.Unlock()
	c.awaitEnd()

	c.mu.Lock()
	defer c.mu.Unlock()
	if c.unsent > 0 {
		return c.opError("close", fmt.Errorf("%d datagrams were not sent: %w", c.unsent, c.err))
	}
	return nil
}

// Abort resets the connection at once and drops what is queued.
func (c *Conn) Abort() {
	c.mu.Lock()
	c.markClosed()
	c.mu.Unlock()
	c.abort(net.ErrClosed)
	c.awaitEnd()
}

func (c *Conn) markClosed() {
	c.closed, c.receiveQueue = true, queue.Queue{}
	c.readDeadline.stop()
	c.writeDeadline.stop()
	c.readable.Broadcast()
	c.writable.Broadcast()
}

func (c *Conn) awaitEnd() {
	<-c.done
	c.endpoint.awaitIfUnused()
}

// LocalAddr returns this end's UDP address.
func (c *Conn) LocalAddr() net.Addr {
	addr := c.endpoint.Addr()
	if udp, ok := addr.(*net.UDPAddr); ok && c.key.Local.IsValid() {
		return &net.UDPAddr{IP: c.key.Local.AsSlice(), Port: udp.Port, Zone: udp.Zone}
	}
	return addr
}

// RemoteAddr returns the peer's UDP address.
func (c *Conn) RemoteAddr() net.Addr { return net.UDPAddrFromAddrPort(c.key.Remote) }

func (c *Conn) opError(op string, err error) error { return opError(op, c.RemoteAddr(), err) }
