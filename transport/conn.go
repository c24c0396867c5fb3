package transport

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/core"
	"github.com/dccpmedia/dccpmedia/transport/internal/multipath"
	"github.com/dccpmedia/dccpmedia/transport/internal/queue"
	"github.com/dccpmedia/dccpmedia/transport/internal/schedule"
)

// A Conn is one DCCP connection: a net.Conn on which each Write is a datagram
// and each Read returns one. Its methods may be called concurrently.
type Conn struct {
	bulkDoor

	endpoint *Endpoint
	cfg      *Config
	key      tuple
	listener *Listener     // nil for a client
	done     chan struct{} // the endpoint has forgotten it

	id    multipath.ID // zero unless it offered multipath
	first *core.Flow   // the flow of key, which made the handshake

	// maxPacketSize is as of the last noticeSize. Writers ask for it with every packet, and would otherwise stand
	// still while a turn holds the lock for a batch.
	maxPacketSize atomic.Int64

	mu       sync.Mutex
	protocol protocol
	primary  subflow // the one that carries data; the queues outlive any one path

	session         *multipath.Session  // nil for plain DCCP
	carriers        []multipath.Carrier // of a bonded connection, as of its last turn
	overtaking      schedule.Overtaking
	demand          demand
	egress          map[netio.Path]netio.Egress // of the paths that leave by their own interface
	primaryUnusable bool                        // it has failed, or has only just taken over, so data waits
	changing        int                         // calls that wait for a change of address
	seenChanges     uint64
	pathsChanged    chan struct{} // nil unless somebody watches
	lastFlight      lastFlight

	sendQueue    sendQueue
	isFast       bool // see shortQueue
	receiveQueue queue.Queue
	rate         ccid.Rate // as of the last datagram sent, or of the last turn if isFast
	lookahead    lookahead
	adaptivity   adaptivity
	fates        ring.Ring[Fate]

	unsent, expired, fatesMissed uint64

	// outgrown counts the queued datagrams that were dropped, since the last write, because
	// the path's MTU fell. outgrownSize describes the last of them.
	outgrown     uint64
	outgrownSize SizeError
	refusal      refusal

	answered             chan struct{} // nil unless a probe has waited since the peer was last heard
	receivedBeforeAnswer uint64

	sizeChanged chan struct{} // nil unless somebody watches
	watchedSize int
	payload     []byte // this connection's ResponsePayload
	hooked      bool   // Config.OnRequest is still to be started

	readable, writable, settled sync.Cond
	readDeadline, writeDeadline deadline

	timer   *time.Timer
	timerAt time.Time // zero if the timer is not set
	turns   turns
	held    bool // it is among the endpoint's heldConns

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
	if err := c.awaitDatagram(); err != nil {
		return 0, err
	}
	data, _ := c.receiveQueue.Front()
	n := copy(b, data)
	c.receiveQueue.Pop()
	if n < len(data) {
		return n, io.ErrShortBuffer
	}
	return n, nil
}

// awaitDatagram waits under the lock until there is one to read, or says why there is none.
func (c *Conn) awaitDatagram() error {
	for {
		switch {
		case c.closed:
			return c.opError("read", net.ErrClosed)
		case c.readDeadline.passed:
			return c.opError("read", os.ErrDeadlineExceeded)
		case c.receiveQueue.Len() > 0:
			return nil
		case errors.Is(c.err, ErrPeerClosed):
			return io.EOF
		case c.err != nil:
			return c.opError("read", c.err)
		}
		c.readable.Wait()
	}
}

// Close sends what is queued, for up to Config.Linger, and then closes the
// connection in order. It returns an error if any datagram was left unsent, or if
// the path's MTU has fallen below queued ones since the last write.
//
// With Multipath.Recover it also spends that time looking for a path, and returns an
// error if one that failed meanwhile may have taken datagrams with it.
func (c *Conn) Close() error {
	c.mu.Lock()
	if !c.closed {
		c.lingerUntil = time.Now().Add(c.cfg.Linger)
		c.markClosed()
		c.recoverWhileClosing()
		c.schedule()
	}
	c.mu.Unlock()
	c.awaitEnd()

	c.mu.Lock()
	defer c.mu.Unlock()
	if c.unsent > 0 {
		return c.opError("close", fmt.Errorf("%d datagrams were not sent: %w", c.unsent, c.err))
	}
	if c.outgrown > 0 {
		return c.opError("close", fmt.Errorf("%d datagrams were not sent: %w", c.outgrown, c.tooBig(c.outgrownSize)))
	}
	return c.strandedError()
}

// Abort resets the connection at once and drops what is queued.
func (c *Conn) Abort() {
	c.mu.Lock()
	c.markClosed()
	c.mu.Unlock()
	c.abort(net.ErrClosed)
	c.awaitEnd()
}

// Err returns nil until the connection has ended, which is when it will never take another
// datagram. Then it says why: net.ErrClosed once Close or Abort has been called, or else an error
// such as ErrPeerClosed, ErrTimeout or a *ResetError. A deadline that passes is not an end.
// After the peer has ended the connection, Read still returns what had arrived.
func (c *Conn) Err() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return net.ErrClosed
	}
	return c.err
}

func (c *Conn) markClosed() {
	c.closed = true
	c.receiveQueue = queue.Queue{}
	c.readDeadline.stop()
	c.writeDeadline.stop()
	c.readable.Broadcast()
	c.writable.Broadcast()
}

func (c *Conn) awaitEnd() {
	<-c.done
	c.endpoint.awaitIfUnused()
}

// LocalAddr returns this end's UDP address, on the primary path.
func (c *Conn) LocalAddr() net.Addr {
	c.mu.Lock()
	defer c.mu.Unlock()
	addr := c.endpoint.addrOf(c.key.localPort)
	if udp, ok := addr.(*net.UDPAddr); ok && c.primary.path.Local.IsValid() {
		return &net.UDPAddr{IP: c.primary.path.Local.AsSlice(), Port: udp.Port, Zone: udp.Zone}
	}
	return addr
}

// RemoteAddr returns the peer's UDP address, on the primary path.
func (c *Conn) RemoteAddr() net.Addr {
	c.mu.Lock()
	defer c.mu.Unlock()
	return net.UDPAddrFromAddrPort(c.primary.path.Remote)
}

// opError runs under the lock.
func (c *Conn) opError(op string, err error) error {
	return c.endpoint.opError(op, net.UDPAddrFromAddrPort(c.primary.path.Remote), err)
}
