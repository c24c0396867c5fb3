package dtlswrap

import (
	"bytes"
	"errors"
	"io"
	"net"
	"sync"
	"time"

	"github.com/dccpmedia/dccpmedia/transport"
)

// isDTLS and isRTP tell the protocols apart by their first byte (RFC 7983 §7).
func isDTLS(b []byte) bool { return len(b) > 0 && b[0] >= 20 && b[0] <= 63 }
func isRTP(b []byte) bool  { return len(b) > 1 && b[0] >= 128 && b[0] <= 191 }

// The content types that begin a datagram of a handshake.
const (
	recordChangeCipherSpec = 20
	recordHandshake        = 22
)

// maxEarly bounds the media packets that are kept while the handshake finishes.
const maxEarly = 1024

// carrier is the connection as pion/dtls sees it: lent for the handshake, and
// not closed by it.
type carrier struct {
	*transport.Conn

	mu       sync.Mutex
	detached bool
	early    [][]byte // media from a peer that finished first
	finished []byte   // the server's last flight: ChangeCipherSpec and Finished
}

func (c *carrier) Read(b []byte) (int, error) {
	for {
		c.mu.Lock()
		detached := c.detached
		c.mu.Unlock()
		if detached {
			return 0, net.ErrClosed
		}
		n, err := c.Conn.Read(b)
		switch {
		case errors.Is(err, io.ErrShortBuffer):
			continue
		case errors.Is(err, io.EOF):
			return 0, transport.ErrPeerClosed
		case err != nil:
			return 0, err
		}
		if c.take(b[:n]) {
			return n, nil
		}
	}
}

// take reports whether a datagram is for DTLS, and keeps it if it is media.
func (c *carrier) take(b []byte) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if isRTP(b) && len(c.early) < maxEarly {
		c.early = append(c.early, bytes.Clone(b))
	}
	return isDTLS(b)
}

func (c *carrier) Write(b []byte) (int, error) {
	c.mu.Lock()
	if c.detached {
		c.mu.Unlock()
		return 0, net.ErrClosed
	}
	if b[0] == recordChangeCipherSpec {
		c.finished = bytes.Clone(b)
	}
	c.mu.Unlock()
	return c.Conn.Write(b)
}

func (*carrier) Close() error { return nil }

// detach cuts pion/dtls off, so that closing it sends no close_notify.
func (c *carrier) detach() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.detached = true
}

// handOver gives the connection to its new owner, once pion/dtls has stopped.
func (c *carrier) handOver(owner *Conn, client bool) error {
	owner.early = c.early
	if !client {
		owner.lastFlight = c.finished
	}
	return c.SetDeadline(time.Time{})
}
