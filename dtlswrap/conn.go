package dtlswrap

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/bulk"
	"github.com/dccpmedia/dccpmedia/internal/door"
	"github.com/dccpmedia/dccpmedia/transport"
)

// protection is SRTP or DTLS records. One goroutine may seal while another opens.
type protection interface {
	// limit returns how much fits a datagram of this size.
	limit(datagram int) int
	seal(dst, packet []byte) ([]byte, error)
	// withdraw says that what seal last returned was discarded, and nobody has seen it.
	withdraw()
	// open returns a datagram's first packet, and what follows it.
	open(dst, datagram []byte) (packet, rest []byte, err error)
}

// A Conn is a secured connection: each Write protects one packet, and each Read
// returns one that proved genuine. With SRTP the packets must be RTP or RTCP. Its
// other methods are those of [transport.Conn].
type Conn struct {
	bulkDoor

	conn       *transport.Conn
	protection protection
	rejected   atomic.Uint64

	writeMu sync.Mutex
	sealed  []byte

	ahead readAhead

	// While the goroutine of readAhead runs, it alone uses the fields below. After that, readMu guards them.
	readMu     sync.Mutex
	caughtUp   bool // Read has taken the result of readAhead
	datagram   []byte
	rest       []byte // the records that the latest datagram still holds
	early      [][]byte
	lastFlight lastFlight
	ended      error
}

var _ net.Conn = (*Conn)(nil)

func newConn(conn *transport.Conn, p protection) *Conn {
	c := &Conn{conn: conn, protection: p}
	c.bulkDoor = door.New[bulk.Conn](&bulkConn{Conn: c, beneath: door.Open(conn)})
	return c
}

// Read returns the next genuine packet. It drops and counts the rest.
func (c *Conn) Read(b []byte) (int, error) {
	c.readMu.Lock()
	defer c.readMu.Unlock()
	packet, err := c.catchUp()
	if packet == nil && err == nil {
		packet, err = c.nextPacket(b[:0:len(b)], len(b))
	}
	n := copy(b, packet)
	if n < len(packet) {
		return n, io.ErrShortBuffer
	}
	return n, err
}

// catchUp waits for the reading ahead to end, and returns its packet the first time, if it has one.
func (c *Conn) catchUp() ([]byte, error) {
	if c.caughtUp {
		return nil, nil
	}
	packet, err := c.ahead.take()
	if err != nil {
		return nil, &net.OpError{Op: "read", Net: "dccp-udp", Addr: c.RemoteAddr(), Err: err}
	}
	c.caughtUp = true
	return packet, nil
}

// nextPacket opens the next genuine packet, of up to size bytes, into dst if it fits there.
func (c *Conn) nextPacket(dst []byte, size int) ([]byte, error) {
	for c.ended == nil {
		datagram, err := c.next(size)
		if err != nil {
			return nil, err
		}
		if len(datagram) == 0 { // a keepalive (RFC 5762 §4.1)
			continue
		}
		var packet []byte
		packet, c.rest = c.open(dst, datagram)
		if len(packet) > 0 {
			return packet, nil
		}
	}
	return nil, c.ended
}

// open deals with the start of a datagram, and returns what follows. The packet is empty unless it was a genuine one.
func (c *Conn) open(dst, datagram []byte) (packet, rest []byte) {
	if rest, found := cutFlight(datagram); found {
		if flight := c.lastFlight.retransmission(); flight != nil {
			c.sendFlight(flight)
		}
		return nil, rest
	}
	packet, rest, err := c.protection.open(dst, datagram)
	if err == nil {
		c.lastFlight.datagram = nil
		return packet, rest
	}
	if end, ok := errors.AsType[peerEnded](err); ok {
		c.ended = end.cause
	} else {
		c.rejected.Add(1)
	}
	return nil, rest
}

// maxOverhead is the most that protection adds to a packet: that of SRTCP with the longest MKI.
const maxOverhead = 160

// next returns a datagram that holds up to size bytes once it is opened.
func (c *Conn) next(size int) ([]byte, error) {
	if datagram, found := c.leftOver(); found {
		return datagram, nil
	}
	size = max(size, 2*handshakeMTU) + maxOverhead
	if len(c.datagram) < size {
		c.datagram = make([]byte, size)
	}
	n, err := c.conn.Read(c.datagram)
	return c.datagram[:n], err
}

// leftOver returns the next of the datagrams that have been read from the connection beneath, and not yet opened.
func (c *Conn) leftOver() (datagram []byte, found bool) {
	switch {
	case len(c.rest) > 0:
		datagram, c.rest = c.rest, nil
	case len(c.early) > 0:
		datagram, c.early = c.early[0], c.early[1:]
	default:
		return nil, false
	}
	return datagram, true
}

// Write protects b and sends it. An empty b goes as it is, as a keepalive.
//
// With SRTP, a packet that repeats a sequence number of its SSRC is refused, because it
// would reuse a nonce. The numbers may skip ahead by any amount.
func (c *Conn) Write(b []byte) (int, error) {
	if err := c.Send(b, transport.SendOptions{}); err != nil {
		return 0, err
	}
	return len(b), nil
}

// Send is Write with options. The peer drops a packet that 4,096 later ones have
// overtaken, although its fate says that it arrived.
func (c *Conn) Send(b []byte, o transport.SendOptions) (err error) {
	if len(b) == 0 {
		return c.conn.Send(b, o)
	}
	if limit := c.MaxPacketSize(); len(b) > limit {
		return &transport.SizeError{Size: len(b), Max: limit}
	}
	c.writeMu.Lock()
	defer c.writeMu.Unlock()
	c.sealed, err = c.protection.seal(c.sealed[:0], b)
	if err != nil {
		return err
	}
	err = c.conn.Send(c.sealed, o)
	if err != nil {
		c.protection.withdraw() // so that the caller may try the packet again
	}
	return err
}

// ReadFates reports on the packets that were sent with a tag.
func (c *Conn) ReadFates(ctx context.Context, fates []transport.Fate) (int, error) {
	return c.conn.ReadFates(ctx, fates)
}

// Rejected returns the number of datagrams dropped as forged, damaged or replayed.
func (c *Conn) Rejected() uint64 { return c.rejected.Load() }

// MaxPacketSize returns the largest packet that Write accepts.
func (c *Conn) MaxPacketSize() int { return c.protection.limit(c.conn.MaxPacketSize()) }

// MaxPacketSizeChanged is closed when MaxPacketSize next changes.
func (c *Conn) MaxPacketSizeChanged() <-chan struct{} { return c.conn.MaxPacketSizeChanged() }

// WaitWritable blocks until a packet written now would leave almost at once.
func (c *Conn) WaitWritable(ctx context.Context) error { return c.conn.WaitWritable(ctx) }

// Err returns nil until the connection beneath has ended, and then the reason.
func (c *Conn) Err() error { return c.conn.Err() }

// Stats returns the figures of the connection beneath.
func (c *Conn) Stats() transport.Stats { return c.conn.Stats() }

// Close sends what is queued and closes the connection.
func (c *Conn) Close() error {
	c.sendFlightBeforeClose()
	err := c.conn.Close()
	c.ahead.discard()
	return err
}

// Abort resets the connection at once.
func (c *Conn) Abort() {
	c.conn.Abort()
	c.ahead.discard()
}

// LocalAddr is as in net.Conn.
func (c *Conn) LocalAddr() net.Addr { return c.conn.LocalAddr() }

// RemoteAddr is as in net.Conn.
func (c *Conn) RemoteAddr() net.Addr { return c.conn.RemoteAddr() }

// SetDeadline is as in net.Conn.
func (c *Conn) SetDeadline(t time.Time) error {
	return cmp.Or(c.SetReadDeadline(t), c.SetWriteDeadline(t))
}
