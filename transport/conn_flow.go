package transport

import (
	"cmp"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"os"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/bulk"
	"github.com/dccpmedia/dccpmedia/internal/door"
	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/tick"
	"github.com/dccpmedia/dccpmedia/transport/internal/core"
	"github.com/dccpmedia/dccpmedia/transport/internal/queue"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// This file drives a connection's core.Flow, for the packets that arrive and in its turns.

// newConn returns a connection and the settings for its flow, which the caller must
// make before it gives up the endpoint's lock. The caller has held the local port for it.
func (e *Endpoint) newConn(key tuple, cfg *Config) (*Conn, core.Config) {
	c := &Conn{endpoint: e, cfg: cfg, key: key, primary: subflow{path: key.Path}, done: make(chan struct{})}
	c.bulkDoor = door.New[bulk.Conn](bulkConn{c})
	c.readable.L = &c.mu
	c.writable.L = &c.mu
	c.settled.L = &c.mu
	e.conns[key] = c
	e.locals[key.Local]++
	return c, c.flowConfig(key)
}

func (c *Conn) flowConfig(key tuple) core.Config {
	flow := c.endpoint.flowConfig(key, c.cfg)
	if mtu := c.endpoint.socket.RouteMTU(key.Path); mtu > 0 {
		flow.RoutePacket = mtu - c.endpoint.overhead(key.Remote.Addr())
	}
	flow.OnFate = func(tag uint64, fate core.Fate, sentAt time.Time) { c.addFate(tag, Outcome(fate), sentAt) }
	return flow
}

// minIPv4MTU is the least that an ICMP message can bring an IPv4 path down to.
const minIPv4MTU = 576

func (e *Endpoint) flowConfig(key tuple, cfg *Config) core.Config {
	overhead, least := e.overhead(key.Remote.Addr()), minMTU
	if key.Remote.Addr().Is4() {
		least = minIPv4MTU
	}
	coverage := core.Coverage{Least: 1} // UDP's checksum covers everything, whatever CsCov says (RFC 6773 §3.3.1)
	if e.Native() {
		coverage = core.Coverage{Send: cfg.ChecksumCoverage, Least: cfg.MinChecksumCoverage}
	}
	return core.Config{
		LocalPort:  key.localPort,
		RemotePort: key.remotePort,
		Service:    wire.ServiceCode(cfg.ServiceCode),
		ISS:        wire.Seq(initialSeq()) & wire.MaxSeq,
		CCIDs:      acceptedProfiles[cfg.CCID],
		ECN:        e.ecn,
		MaxPacket:  cfg.MTU - overhead,
		BasePacket: minMTU - overhead,
		MinPacket:  least - overhead,
		Timeout:    cfg.Timeout,

		Thin:         cfg.CCID == CCID3Thin,
		ShortSeqnos:  cfg.ShortSeqnos,
		DataChecksum: cfg.DataChecksum,
		Coverage:     coverage,
		RequestData:  cfg.RequestData,
		ResponseRoom: cfg.ResponseRoom,
		WantPayload:  cfg.WantPayload,
		Invited:      cfg.ClientPort != 0,
	}
}

// initialSeq is a variable so that tests can start near a wrap.
var initialSeq = random

// random returns a number that nobody can guess.
func random() uint64 {
	var b [8]byte
	rand.Read(b[:])
	return binary.BigEndian.Uint64(b[:])
}

// receive takes one packet. It runs under the lock, which endReceiving releases.
func (c *Conn) receive(now time.Time, key tuple, p *wire.Packet, ecn netio.ECN) {
	room := core.Plenty
	switch {
	case p.Type == wire.Listen:
		c.first.Invited(now, p.Service)
		return
	case c.closed:
		room = core.NotListening
	case !c.receiveQueue.Fits(p.Data, c.cfg.QueueSize):
		room = core.Full
	case c.receiveQueue.Size() > c.cfg.QueueSize/2:
		room = core.Little
	}
	var deliver bool
	if c.session == nil {
		deliver = c.primary.flow.Receive(now, p, ecn, room)
	} else {
		deliver = c.session.Receive(now, key.route(), p, ecn, room)
	}
	if deliver {
		c.receiveQueue.Push(p.Data, queue.Note{})
	}
	if c.answered != nil {
		c.noticeAnswer(p)
	}
	if c.hooked {
		c.runHook()
	}
	if state := c.first.State(); !c.established && (state == core.PartOpen || state == core.Open) {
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
	if c.session != nil {
		c.session.Advance(now)
		c.followSession()
	}
	c.noticeEnd()
	c.noticeSize()
	if c.receiveQueue.Len() > 0 {
		c.readable.Broadcast()
	}
	if c.sendQueue.len > 0 || c.closed || c.err != nil || c.protocol.Pending(now) {
		c.schedule()
	} else {
		c.setTimer(now, c.protocol.Deadline(now))
	}
}

// produce adds what is due to b, and reports whether that was the last. It runs under the lock.
func (c *Conn) produce(b *batch) (ended bool) {
	now := time.Now()

	var linger time.Time
	if c.closed && c.sendQueue.len > 0 {
		linger = c.lingerUntil
		if !now.Before(linger) {
			c.fail(fmt.Errorf("%w after %v (Config.Linger)", os.ErrDeadlineExceeded, c.cfg.Linger))
			c.protocol.Abort(wire.ResetAborted)
		}
	} else if c.closed {
		c.protocol.Close()
	}
	c.protocol.Advance(now)
	c.sendControl(now, b)
	c.noticeEnd()
	c.noticeSize()
	if c.protocol.Ended() {
		c.notifyPaths()
		if c.timer != nil {
			c.timer.Stop()
		}
		c.settled.Broadcast()
		return true
	}

	expiry := c.sendData(now, b)
	if c.protocol.Pending(now) { // sending may have opened a negotiation or a probe
		c.schedule()
	}
	c.setTimer(now, tick.Earlier(c.protocol.Deadline(now), tick.Earlier(linger, expiry)))
	return false
}

// sendControl adds the packets without data to b.
func (c *Conn) sendControl(now time.Time, b *batch) {
	for ok := true; ok; {
		buf, path := b.buf, c.primary.path
		if c.session == nil {
			buf, ok = c.primary.flow.AppendControl(now, buf)
		} else {
			buf, path, ok = c.session.AppendControl(now, buf)
		}
		if ok {
			c.endpoint.addControl(now, b, buf, path)
		}
	}
	if c.session != nil {
		c.followSession()
	}
}

// noticeSize tells the application of the largest datagram, after anything that may have changed it.
func (c *Conn) noticeSize() {
	c.maxPacketSize.Store(int64(c.protocol.MaxDatagram()))
	if c.sizeChanged != nil && (c.err != nil || c.watchedSize != c.protocol.MaxDatagram()) {
		close(c.sizeChanged)
		c.sizeChanged = nil
	}
}

// setTimer makes sure of a call of produce by at. A timer that is already set
// earlier stays: one early wake-up is cheaper than moving it for every packet. That is
// not so on an idle connection, where each packet puts off a distant deadline by much.
func (c *Conn) setTimer(now, at time.Time) {
	if at.IsZero() || !c.timerAt.IsZero() && !at.Before(c.timerAt) {
		const distant, much = 200 * time.Millisecond, 5 * time.Second
		if c.sendQueue.len > 0 || c.timerAt.Sub(now) < distant || at.Sub(c.timerAt) < much {
			return
		}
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
		c.takeTurn()
	})
}

// noticeEnd tells the application if the flow can carry no more.
func (c *Conn) noticeEnd() {
	switch {
	case c.err != nil:
	case c.protocol.PeerClosed():
		c.fail(ErrPeerClosed)
	case c.protocol.Ended():
		c.fail(c.explain(c.endError(c.protocol.End())))
	}
}

// fail records the first reason that nothing more can be sent.
func (c *Conn) fail(err error) {
	c.err = cmp.Or(c.err, err)
	c.unsent += uint64(c.sendQueue.len)
	for q := &c.sendQueue; q.len > 0; q.len-- {
		level := q.next()
		_, note := level.Front()
		c.addFate(note.Tag, Expired, time.Time{})
		level.Pop()
	}
	c.readable.Broadcast()
	c.writable.Broadcast()
}

func (c *Conn) abort(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.fail(err)
	c.protocol.Abort(wire.ResetAborted)
	c.schedule()
}
