package dtlswrap

import (
	"errors"
	"math"
	"os"
	"sync"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/wake"
	"github.com/dccpmedia/dccpmedia/transport"
)

// Nothing acknowledges the server's last flight. A client that has missed it repeats its
// own, and the server must then answer (RFC 6347 §4.2.4), whatever its application does.

// answerFor is how long a server listens for such repeats by itself: twice TCP's maximum
// segment lifetime, as that section asks. Later ones are answered from within Read.
const answerFor = 4 * time.Minute

// lastFlight keeps the server's last flight until the client is known to have it.
type lastFlight struct {
	datagram   []byte
	repeatedAt time.Time
}

// retransmission returns the flight for a client that has repeated its own. It returns nil if the client
// is known to have it, or if it was retransmitted less than a tick ago.
func (f *lastFlight) retransmission() []byte {
	if time.Since(f.repeatedAt) < tick {
		return nil
	}
	f.repeatedAt = time.Now()
	return f.datagram
}

// cutFlight returns what follows the flight that a datagram begins with, if it begins with one.
// Data may follow in the same packet (RFC 5238 §3).
func cutFlight(datagram []byte) (rest []byte, found bool) {
	rest = datagram
	found = datagram[0] == recordHandshake
	for {
		r, after := cutRecord(rest)
		if r == nil {
			return nil, found
		}
		if r.kind() != recordHandshake && r.kind() != recordChangeCipherSpec {
			return rest, found
		}
		found = found || r.kind() == recordHandshake
		rest = after
	}
}

// readAhead is a server's reading of its first packet, which proves that the client has
// finished. A goroutine does it, so that repeats are answered even if nobody calls Read.
// Meanwhile Read waits, and the application's read deadline is kept here.
type readAhead struct {
	mu      sync.Mutex
	changed sync.Cond

	running bool
	until   time.Time // when the goroutine gives up
	flight  []byte    // the last flight
	packet  []byte    // what the goroutine has read, until Read takes it

	readDeadline, writeDeadline time.Time // the application's
}

// startReadAhead runs before the application has the connection.
func (c *Conn) startReadAhead() error {
	a := &c.ahead
	a.changed.L = &a.mu
	a.until = time.Now().Add(answerFor)
	a.flight = c.lastFlight.datagram
	a.running = true
	err := c.conn.SetReadDeadline(a.until)
	go func() {
		// The error can be dropped: any but the deadline is permanent, so Read will get it too.
		packet, _ := c.nextPacket(nil, math.MaxUint16)
		c.datagram = nil // frees a buffer that is larger than Read needs

		a.mu.Lock()
		defer a.mu.Unlock()
		a.packet = packet
		a.running = false
		_ = c.conn.SetReadDeadline(a.readDeadline)
		a.changed.Broadcast()
	}()
	return err
}

// take waits for the reading ahead to end, and returns its packet, if that is still there.
func (a *readAhead) take() ([]byte, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for a.running || a.packet != nil {
		if !a.readDeadline.IsZero() && !time.Now().Before(a.readDeadline) {
			return nil, os.ErrDeadlineExceeded
		}
		if !a.running {
			break
		}
		wake.WaitUntil(&a.changed, a.readDeadline)
	}
	packet := a.packet
	a.packet = nil
	return packet, nil
}

// discard waits for the goroutine and drops its packet. Close the connection first, to end the goroutine.
func (a *readAhead) discard() {
	a.mu.Lock()
	defer a.mu.Unlock()
	for a.running {
		a.changed.Wait()
	}
	a.packet = nil
}

// unconfirmedFlight returns the last flight if the client may still be waiting for it.
func (a *readAhead) unconfirmedFlight() []byte {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !a.running {
		return nil
	}
	return a.flight
}

// SetReadDeadline is as in net.Conn.
func (c *Conn) SetReadDeadline(t time.Time) error {
	a := &c.ahead
	a.mu.Lock()
	defer a.mu.Unlock()
	a.readDeadline = t
	if !a.running {
		return c.conn.SetReadDeadline(t)
	}
	a.changed.Broadcast()
	return c.conn.SetReadDeadline(a.until) // changes nothing, but may report a closed connection
}

// SetWriteDeadline is as in net.Conn.
func (c *Conn) SetWriteDeadline(t time.Time) error {
	c.ahead.mu.Lock()
	defer c.ahead.mu.Unlock()
	c.ahead.writeDeadline = t
	return c.conn.SetWriteDeadline(t)
}

// sendFlight puts the last flight ahead of the application's packets, which the client
// cannot use without it. It leaves a failure of the connection for reading to report.
func (c *Conn) sendFlight(flight []byte) {
	urgent := transport.SendOptions{Priority: transport.PriorityHigh}
	if err := c.conn.Send(flight, urgent); !errors.Is(err, os.ErrDeadlineExceeded) {
		return
	}
	// The application's deadline has passed, but it is not meant for the handshake.
	_ = c.conn.SetWriteDeadline(time.Now().Add(tick))
	_ = c.conn.Send(flight, urgent)
	c.ahead.mu.Lock()
	defer c.ahead.mu.Unlock()
	_ = c.conn.SetWriteDeadline(c.ahead.writeDeadline)
}

// sendFlightBeforeClose gives a silent client one more copy, since a closed connection
// reads no repeats. It waits only briefly for room in the queue.
func (c *Conn) sendFlightBeforeClose() {
	flight := c.ahead.unconfirmedFlight()
	if flight == nil {
		return
	}
	giveUp := time.AfterFunc(tick, func() { _ = c.conn.Close() })
	defer giveUp.Stop()
	c.sendFlight(flight)
}
