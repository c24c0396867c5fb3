package dtlswrap

import (
	"context"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dccpmedia/dccpmedia/transport"
)

// A Conn is a secured connection: each Write protects one RTP or RTCP packet, and
// each Read returns one that proved genuine. Its other methods are those of
// [transport.Conn].
type Conn struct {
	conn       *transport.Conn
	protection *srtpProtection
	rejected   atomic.Uint64

	writeMu sync.Mutex
	sealed  []byte

	readMu     sync.Mutex
	datagram   []byte
	early      [][]byte
	lastFlight []byte // nil once the client is known to have it
	repeatedAt time.Time
}

var _ net.Conn = (*Conn)(nil)

// Read returns the next genuine packet. It drops and counts the rest.
func (c *Conn) Read(b []byte) (int, error) {
	c.readMu.Lock()
	defer c.readMu.Unlock()
	for {
		datagram, err := c.next(len(b))
		switch {
		case err != nil:
			return 0, err
		case len(datagram) == 0: // a keepalive (RFC 5762 §4.1)
		case datagram[0] == recordHandshake:
			c.repeatLastFlight()
		default:
			packet, err := c.protection.open(b[:0:len(b)], datagram)
			if err != nil {
				c.rejected.Add(1)
				continue
			}
			c.lastFlight = nil
			if n := copy(b, packet); n < len(packet) {
				return n, io.ErrShortBuffer
			}
			return len(packet), nil
		}
	}
}

// next returns a datagram that holds up to size bytes once it is opened.
func (c *Conn) next(size int) ([]byte, error) {
	if len(c.early) > 0 {
		datagram := c.early[0]
		c.early = c.early[1:]
		return datagram, nil
	}
	if size = max(size, 2*handshakeMTU) + c.protection.overhead; len(c.datagram) < size {
		c.datagram = make([]byte, size)
	}
	n, err := c.conn.Read(c.datagram)
	return c.datagram[:n], err
}

// repeatLastFlight answers a client that still repeats its own, and so has missed
// ours (RFC 6347 §4.2.4).
func (c *Conn) repeatLastFlight() {
	const minInterval = 100 * time.Millisecond
	if c.lastFlight != nil && time.Since(c.repeatedAt) >= minInterval {
		c.repeatedAt = time.Now()
		_, _ = c.conn.Write(c.lastFlight) // the next Read reports a dead connection
	}
}

// Write protects b and sends it. An empty b goes as it is, as a keepalive.
func (c *Conn) Write(b []byte) (int, error) {
	if len(b) == 0 {
		return c.conn.Write(b)
	}
	if limit := c.MaxPacketSize(); len(b) > limit {
		return 0, &transport.SizeError{Size: len(b), Max: limit}
	}
	c.writeMu.Lock()
	defer c.writeMu.Unlock()
	sealed, err := c.protection.seal(c.sealed[:0], b)
	if err != nil {
		return 0, err
	}
	c.sealed = sealed
	if _, err := c.conn.Write(sealed); err != nil {
		return 0, err
	}
	return len(b), nil
}

// Rejected returns the number of datagrams dropped as forged, damaged or replayed.
func (c *Conn) Rejected() uint64 { return c.rejected.Load() }

// MaxPacketSize returns the largest packet that Write accepts.
func (c *Conn) MaxPacketSize() int { return c.conn.MaxPacketSize() - c.protection.overhead }

// WaitWritable blocks until a packet written now would leave almost at once.
func (c *Conn) WaitWritable(ctx context.Context) error { return c.conn.WaitWritable(ctx) }

// Stats returns the figures of the connection beneath.
func (c *Conn) Stats() transport.Stats { return c.conn.Stats() }

// Close sends what is queued and closes the connection.
func (c *Conn) Close() error { return c.conn.Close() }

// Abort resets the connection at once.
func (c *Conn) Abort() { c.conn.Abort() }

// LocalAddr is as in net.Conn.
func (c *Conn) LocalAddr() net.Addr { return c.conn.LocalAddr() }

// RemoteAddr is as in net.Conn.
func (c *Conn) RemoteAddr() net.Addr { return c.conn.RemoteAddr() }

// SetDeadline is as in net.Conn.
func (c *Conn) SetDeadline(t time.Time) error { return c.conn.SetDeadline(t) }

// SetReadDeadline is as in net.Conn.
func (c *Conn) SetReadDeadline(t time.Time) error { return c.conn.SetReadDeadline(t) }

// SetWriteDeadline is as in net.Conn.
func (c *Conn) SetWriteDeadline(t time.Time) error { return c.conn.SetWriteDeadline(t) }
