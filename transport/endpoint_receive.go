package transport

import (
	"errors"
	"fmt"
	"net"
	"runtime"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport/internal/multipath"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

const (
	// resetsPerSecond limits the Resets sent without a connection (RFC 4340 §8.1.3).
	resetsPerSecond = 1024
	// maxReadErrors is how many reads in a row may fail before the socket is
	// given up. Some systems report an earlier ICMP error that way.
	maxReadErrors = 100
	// maxStateless bounds the packets without a connection that wait to be sent.
	maxStateless = 4096
)

func (e *Endpoint) receiveLoop() {
	var p wire.Packet
	for failures := 0; ; {
		batch, err := e.socket.ReadBatch()
		if err == nil {
			failures = 0
			e.receiveBatch(time.Now(), batch, &p)
			if len(batch) >= batchPackets/2 {
				runtime.Gosched() // or a busy socket would keep its readers off the CPU until their queues overflow
			}
			continue
		}
		failures++
		if errors.Is(err, net.ErrClosed) || failures == maxReadErrors {
			e.shut(fmt.Errorf("reading the socket: %w", err))
			return
		}
		if failures > maxReadErrors/2 {
			time.Sleep(time.Duration(failures) * time.Millisecond) // it may yet pass
		}
	}
}

// receiveBatch keeps a connection locked for as long as its packets follow each
// other, so that its reader wakes once for all of them.
func (e *Endpoint) receiveBatch(now time.Time, batch []netio.Datagram, p *wire.Packet) {
	var c *Conn
	var last tuple
	for i := range batch {
		d := &batch[i]
		wellFormed := p.Parse(d.Data) == nil && d.Remote.Port() != 0
		if !wellFormed || e.Native() && !wire.ChecksumIsGood(d.Data, d.Remote.Addr(), d.Local) {
			e.mu.Lock()
			e.stats.Malformed++
			e.mu.Unlock()
			continue
		}
		e.capture.write(now, d.Remote.Addr(), d.Local, d)

		key := tuple{d.Path, p.DstPort, p.SrcPort}
		if c == nil || last != key {
			last = key
			c.endReceiving(now)
			c = e.find(now, key, p)
			if c == nil {
				continue
			}
			c.mu.Lock()
		}
		c.receive(now, key, p, d.ECN)
		e.buffer.hear(key, p)
	}
	c.endReceiving(now)
}

// find is steps 2 and 3 of RFC 4340 §8.5: it returns the packet's connection,
// which may be new, or answers the packet itself.
func (e *Endpoint) find(now time.Time, key tuple, p *wire.Packet) *Conn {
	e.mu.Lock()
	defer e.mu.Unlock()
	if c := e.lookup(key); c != nil {
		return c
	}
	if p.Type == wire.Listen { // RFC 5596 §2.2.3
		e.stats.Stray++
		return nil
	}
	if p.Type == wire.Request {
		if id, ok := multipath.Joins(p); ok {
			return e.findJoined(now, key, p, id)
		}
	}
	l, old := e.listeners[key.localPort], e.timeWaits.blocks(now, key, p)
	if l != nil && l.only != nil && *l.only != key {
		l = nil
	}
	cookie, hasCookie := p.Options.Find(wire.OptInitCookie)
	hasCookie = hasCookie && l != nil && p.Type.HasAck() && p.Type != wire.Reset

	var cause wire.ResetCause
	switch {
	case old, p.Type != wire.Request && !hasCookie:
		e.stats.Stray++
		e.sendReset(now, key, p, wire.ResetCause{Code: wire.ResetNoConnection})
		return nil
	case l == nil:
		cause.Code = wire.ResetConnectionRefused
	case !hasCookie && p.Service != wire.ServiceCode(l.cfg.ServiceCode):
		cause.Code = wire.ResetBadServiceCode
	case len(e.conns) >= e.cfg.MaxConns && e.Native():
		cause.Code = wire.ResetTooBusy
	case len(e.conns) >= e.cfg.MaxConns: // RFC 6773 §7.2
		port := key.Remote.Port()
		cause = wire.ResetCause{Code: wire.ResetPortReuse, Data: [3]byte{byte(p.Type), byte(port >> 8), byte(port)}}
	case l.open.Len() >= e.cfg.MaxHalfOpen:
		cause.Code = wire.ResetTooBusy
	case hasCookie:
		if c := l.admitCookie(now, key, cookie.Data); c != nil {
			return c
		}
		cause.Code = wire.ResetBadInitCookie
	case e.halfOpen < e.cfg.MaxHalfOpen:
		return l.admit(now, key, p)
	default:
		if answer := l.answerWithCookie(now, key, p); answer != nil {
			e.stats.Cookies++
			e.sendStateless(key.Path, answer)
			return nil
		}
		cause.Code = wire.ResetTooBusy
	}
	e.stats.Refused++
	e.sendReset(now, key, p, cause)
	return nil
}

// refuse answers a packet for a path that its connection does not have. It runs
// under the lock.
func (e *Endpoint) refuse(now time.Time, key tuple, p *wire.Packet, cause wire.ResetCause) {
	if p.Type == wire.Request {
		e.stats.Refused++
	} else {
		e.stats.Stray++
	}
	e.sendReset(now, key, p, cause)
}

// sendReset runs under the lock.
func (e *Endpoint) sendReset(now time.Time, key tuple, p *wire.Packet, cause wire.ResetCause) {
	if p.Type != wire.Reset && e.resetRate.Allow(now, resetsPerSecond) {
		reset := wire.ResetFor(p, cause)
		e.sendStateless(key.Path, reset.Append(nil))
	}
}

// sendStateless runs under the lock.
func (e *Endpoint) sendStateless(path netio.Path, packet []byte) {
	if len(e.stateless) < maxStateless {
		e.stateless = append(e.stateless, netio.Datagram{Path: path, Data: packet})
		e.signal()
	}
}

// receiveFault passes an ICMP error, or the host's own refusal, to the connection whose
// packet it quotes.
func (e *Endpoint) receiveFault(fault netio.Fault) {
	var quoted wire.Packet
	var c *Conn
	var key tuple
	e.mu.Lock()
	if quoted.ParseQuote(fault.Quote) {
		for local := range e.locals { // the error does not say which
			key = tuple{netio.Path{Remote: fault.Remote, Local: local}, quoted.SrcPort, quoted.DstPort}
			c = e.lookup(key)
			if c != nil {
				break
			}
		}
	}
	e.mu.Unlock()

	var believed bool
	if now := time.Now(); c != nil {
		c.mu.Lock()
		switch flow := c.flowOf(key); {
		case flow == nil:
		case fault.Err != nil:
			believed = flow.Quotes(quoted.Seq, quoted.Short)
			if believed {
				c.refused(now, fault)
			}
		case fault.MTU > 0:
			believed = flow.TooBig(now, quoted.Seq, quoted.Short, fault.MTU-e.overhead(fault.Remote.Addr()))
		default:
			believed = flow.Unreachable(now, quoted.Seq, quoted.Short)
		}
		c.endReceiving(now)
	}
	if !believed && !fault.Own {
		e.mu.Lock()
		e.stats.IgnoredICMP++
		e.mu.Unlock()
	}
}
