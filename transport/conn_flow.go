package transport

import (
	"cmp"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"os"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid/ccid3"
	"github.com/dccpmedia/dccpmedia/transport/internal/core"
	"github.com/dccpmedia/dccpmedia/transport/internal/queue"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// This file drives a connection's core.Flow, on behalf of the endpoint's loops.

// newConn runs under the endpoint's lock.
func (e *Endpoint) newConn(key tuple, cfg *Config, flow *core.Flow) *Conn {
	c := &Conn{endpoint: e, cfg: cfg, key: key, flow: flow, done: make(chan struct{})}
	c.readable.L, c.writable.L = &c.mu, &c.mu
	e.conns[key] = c
	return c
}

func (e *Endpoint) flowConfig(key tuple, cfg *Config) core.Config {
	return core.Config{
		LocalPort:  key.localPort,
		RemotePort: key.remotePort,
		Service:    wire.ServiceCode(cfg.ServiceCode),
		ISS:        wire.Seq(random()) & wire.MaxSeq,
		CCIDs:      []ccid.Profile{ccid3.Profile},
		ECN:        e.ecn,
		MaxPacket:  cfg.MTU - netio.Overhead(key.Remote.Addr()),
		Timeout:    cfg.Timeout,
	}
}

// random returns a number that nobody can guess.
func random() uint64 {
	var b [8]byte
	rand.Read(b[:])
	return binary.BigEndian.Uint64(b[:])
}

// receive takes one packet. It runs under the lock, which endReceiving releases.
func (c *Conn) receive(now time.Time, p *wire.Packet, ecn netio.ECN) {
	if p.Type.IsData() && !c.receiveQueue.Fits(p.Data, c.cfg.QueueSize) {
		// Left unprocessed, it counts as lost and slows the sender (RFC 4340 §11.7).
		c.overflow++
		return
	}
	if c.flow.Receive(now, p, ecn) && !c.closed {
		c.receiveQueue.Push(p.Data)
	}
	if state := c.flow.State(); !c.established && (state == core.PartOpen || state == core.Open) {
		c.established = true
		c.writable.Broadcast()
		if c.listener != nil {
			c.listener.offer(c)
		}
	}
}

// endReceiving acts on a run of packets. c may be nil.
func (c *Conn) endReceiving(now time.Time) {
	if c == nil {
		return
	}
	defer c.mu.Unlock()
	c.noticeEnd()
	if c.receiveQueue.Len() > 0 {
		c.readable.Broadcast()
	}
	if c.sendQueue.Len() > 0 || c.closed || c.err != nil || c.flow.Pending(now) {
		c.schedule()
	} else {
		c.setTimer(now, c.flow.Deadline(now))
	}
}

// produce adds what is due to b, and reports whether that was the last.
func (c *Conn) produce(b *batch) (ended bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	c.scheduled = false

	var linger time.Time
	if c.closed && c.sendQueue.Len() > 0 {
		if linger = c.lingerUntil; !now.Before(linger) {
			c.fail(fmt.Errorf("%w after %v (Config.Linger)", os.ErrDeadlineExceeded, c.cfg.Linger))
			c.flow.Abort(wire.ResetAborted)
		}
	} else if c.closed {
		c.flow.Close()
	}
	c.flow.Advance(now)
	for {
		buf, ok := c.flow.AppendControl(now, b.buf)
		if !ok {
			break
		}
		b.add(buf, c.key.Path, netio.NotECT)
	}
	c.noticeEnd()
	if c.flow.State() == core.Closed {
		c.scheduled = true // for good
		if c.timer != nil {
			c.timer.Stop()
		}
		return true
	}

	c.sendData(now, b)
	c.setTimer(now, core.Earliest(c.flow.Deadline(now), linger))
	return false
}

func (c *Conn) sendData(now time.Time, b *batch) {
	queued := c.sendQueue.Len()
	for c.sendQueue.Len() > 0 && !b.full() && c.flow.Allow(now, len(c.sendQueue.Front())) {
		buf, ecn := c.flow.AppendData(now, b.buf, c.sendQueue.Front())
		b.add(buf, c.key.Path, ecn)
		c.sendQueue.Pop()
	}
	if c.sendQueue.Len() < queued {
		c.writable.Broadcast()
	}
	if left := c.sendQueue.Len(); left > 0 && b.full() || queued > 0 && left == 0 && c.closed {
		c.schedule()
	}
}

// schedule asks for a call of produce.
func (c *Conn) schedule() {
	if !c.scheduled {
		c.scheduled = true
		c.endpoint.enqueue(c)
	}
}

// setTimer makes sure of a call of produce by at. A timer that is already set
// earlier stays: one early wake-up is cheaper than moving it for every packet.
func (c *Conn) setTimer(now, at time.Time) {
	if at.IsZero() || !c.timerAt.IsZero() && !at.Before(c.timerAt) {
		return
	}
	c.timerAt = at
	if c.timer != nil {
		c.timer.Reset(at.Sub(now))
		return
	}
	c.timer = time.AfterFunc(at.Sub(now), func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.timerAt = time.Time{}
		c.schedule()
	})
}

// noticeEnd tells the application if the flow can carry no more.
func (c *Conn) noticeEnd() {
	switch {
	case c.err != nil:
	case c.flow.PeerClosed():
		c.fail(ErrPeerClosed)
	case c.flow.State() == core.Closed:
		c.fail(endError(c.flow.End(), c.cfg.Timeout))
	}
}

// fail records the first reason that nothing more can be sent.
func (c *Conn) fail(err error) {
	c.err = cmp.Or(c.err, err)
	c.unsent += uint64(c.sendQueue.Len())
	c.sendQueue = queue.Queue{}
	c.readable.Broadcast()
	c.writable.Broadcast()
}

func (c *Conn) abort(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.fail(err)
	c.flow.Abort(wire.ResetAborted)
	c.schedule()
}
