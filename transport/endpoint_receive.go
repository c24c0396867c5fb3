package transport

import (
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

const (
	// resetsPerSecond limits the Resets sent without a connection (RFC 4340 §8.1.3).
	resetsPerSecond = 1024
	// maxReadErrors is how many reads in a row may fail before the socket is
	// given up. Some systems report an earlier ICMP error that way.
	maxReadErrors = 100
)

func (e *Endpoint) receiveLoop() {
	var p wire.Packet
	for failures := 0; ; {
		batch, err := e.socket.ReadBatch()
		if err == nil {
			failures = 0
			e.receiveBatch(time.Now(), batch, &p)
		} else if failures++; errors.Is(err, net.ErrClosed) || failures == maxReadErrors {
			e.shut(fmt.Errorf("reading the socket: %w", err))
			return
		}
	}
}

// receiveBatch keeps a connection locked for as long as its packets follow each
// other, so that its reader wakes once for all of them.
func (e *Endpoint) receiveBatch(now time.Time, batch []netio.Datagram, p *wire.Packet) {
	var c *Conn
	for i := range batch {
		d := &batch[i]
		if err := p.Parse(d.Data); err != nil || d.Remote.Port() == 0 {
			e.mu.Lock()
			e.stats.Malformed++
			e.mu.Unlock()
			continue
		}
		e.capture.write(now, d.Remote.Addr(), d.Local, d)

		key := tuple{d.Path, p.DstPort, p.SrcPort}
		if c == nil || c.key != key {
			c.endReceiving(now)
			if c = e.find(now, key, p); c == nil {
				continue
			}
			c.mu.Lock()
		}
		c.receive(now, p, d.ECN)
	}
	c.endReceiving(now)
}

// find is steps 2 and 3 of RFC 4340 §8.5: it returns the packet's connection,
// which may be new, or answers the packet itself.
func (e *Endpoint) find(now time.Time, key tuple, p *wire.Packet) *Conn {
	e.mu.Lock()
	defer e.mu.Unlock()
	if c := e.conns[key]; c != nil {
		return c
	}
	if p.Type != wire.Request {
		e.stats.Stray++
		e.sendReset(now, key, p, wire.ResetCause{Code: wire.ResetNoConnection})
		return nil
	}

	var cause wire.ResetCause
	switch l := e.listeners[key.localPort]; {
	case l == nil:
		cause.Code = wire.ResetConnectionRefused
	case p.Service != wire.ServiceCode(l.cfg.ServiceCode):
		cause.Code = wire.ResetBadServiceCode
	case len(e.conns) >= e.cfg.MaxConns:
		cause.Code = wire.ResetPortReuse
	case e.halfOpen >= e.cfg.MaxHalfOpen:
		cause.Code = wire.ResetTooBusy
	default:
		return l.admit(now, key, p)
	}
	e.stats.Refused++
	e.sendReset(now, key, p, cause)
	return nil
}

// sendReset runs under the lock.
func (e *Endpoint) sendReset(now time.Time, key tuple, p *wire.Packet, cause wire.ResetCause) {
	if p.Type == wire.Reset || len(e.resets) >= resetsPerSecond || !e.resetRate.Allow(now, resetsPerSecond) {
		return
	}
	reset := wire.ResetFor(p, cause)
	e.resets = append(e.resets, netio.Datagram{Path: key.Path, Data: reset.Append(nil)})
	e.signal()
}
