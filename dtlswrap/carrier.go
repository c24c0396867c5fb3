package dtlswrap

import (
	"bytes"
	"net"
	"os"
	"sync"
	"time"
)

const (
	// maxEarly bounds the bytes of packets that are kept while the handshake finishes.
	maxEarly = 1 << 20

	// pion/dtls repeats its flight at a fixed interval, from the moment that it
	// makes it. It is told to do so at every tick, and the carrier lets a copy
	// through only when a timer that backs off is due (RFC 6347 §4.2.4.1).
	tick = 100 * time.Millisecond
)

// carrier is the network as pion/dtls sees it. It can start before there is a
// connection, and passes on nothing but the handshake.
type carrier struct {
	mu      sync.Mutex
	changed sync.Cond

	inbox       [][]byte
	reassembler reassembler
	early       [][]byte // protected packets from a peer that finished first
	earlySize   int
	interrupted bool
	err         error

	send     func([]byte) // nil until there is a connection, whose failure reading reports
	queued   func() bool  // whether something that was sent still waits to leave
	sentAt   time.Time
	interval time.Duration
	timers   map[fragment]*timer
	held     [][]byte      // what was written before that
	ready    chan struct{} // closed once held is a whole first flight
	finished []byte        // the last ChangeCipherSpec and Finished
}

type timer struct {
	due  time.Time
	wait time.Duration
}

func newCarrier() *carrier {
	c := &carrier{queued: func() bool { return false }, timers: map[fragment]*timer{}, ready: make(chan struct{})}
	c.changed.L = &c.mu
	return c
}

// receive takes a datagram from the network.
func (c *carrier) receive(b []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	keep := func(packet []byte) {
		const cost = 64
		if c.earlySize+len(packet)+cost <= maxEarly {
			c.earlySize += len(packet) + cost
			c.early = append(c.early, bytes.Clone(packet))
		}
	}
	if isRTP(b) {
		keep(b)
	}
	var wanted []record
	for r, rest := cutRecord(b); r != nil; r, rest = cutRecord(rest) {
		switch kind := r.kind(); {
		case kind == recordHandshake, r.epoch() == 0 && (kind == recordChangeCipherSpec || kind == recordAlert):
			wanted = append(wanted, r)
		case r.epoch() == 1:
			keep(r)
		}
	}
	if c.err == nil {
		var datagrams [][]byte
		datagrams, c.err = c.reassembler.add(wanted)
		c.inbox = append(c.inbox, datagrams...)
	}
	c.changed.Broadcast()
}

// fail makes reading fail once all that has arrived is read.
func (c *carrier) fail(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err == nil {
		c.err = err
	}
	c.changed.Broadcast()
}

func (c *carrier) Read(b []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for {
		switch {
		case c.interrupted:
			return 0, os.ErrDeadlineExceeded
		case len(c.inbox) > 0:
			n := copy(b, c.inbox[0])
			c.inbox = c.inbox[1:]
			return n, nil
		case c.err != nil:
			return 0, c.err
		}
		c.changed.Wait()
	}
}

func (c *carrier) Write(b []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	first, _ := cutRecord(b)
	if first.kind() == recordChangeCipherSpec {
		c.finished = bytes.Clone(b)
	}
	t, now := c.timers[first.fragment()], time.Now()
	switch {
	case first.kind() == recordAlert && c.send != nil:
	case t != nil && now.Sub(c.sentAt) > tick/2 && c.queued():
		// An earlier tick's datagram has not left, so its wait has not begun (RFC 5238 §3.3).
		t.due = now.Add(t.wait)
		return len(b), nil
	case t != nil && (c.send == nil || now.Before(t.due)):
		return len(b), nil
	case t != nil:
		t.due, t.wait = now.Add(2*t.wait), 2*t.wait
	default:
		c.timers[first.fragment()] = &timer{now.Add(c.interval), c.interval}
	}
	if c.send != nil {
		c.sentAt = now
		c.send(b)
		return len(b), nil
	}
	c.held = append(c.held, bytes.Clone(b))
	if holds(b, messageClientHello) || holds(b, messageServerHelloDone) {
		close(c.ready)
	}
	return len(b), nil
}

// flight returns what is held, as one datagram.
func (c *carrier) flight() []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	return bytes.Join(c.held, nil)
}

// connect gives the carrier its way out, and only now starts the retransmission
// timers (RFC 5238 §3.2). What is held goes at once, unless it was sent otherwise.
func (c *carrier) connect(send func([]byte), rtt time.Duration, sent bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.send, c.interval = send, max(min(4*rtt, time.Second), 2*tick, rtt+rtt/2)
	for _, t := range c.timers {
		*t = timer{time.Now().Add(c.interval), c.interval}
	}
	for _, b := range c.held {
		if !sent {
			send(b)
		}
	}
	c.held = nil
}

// watch tells the carrier how to see the queue behind its way out.
func (c *carrier) watch(queued func() bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.queued = queued
}

// detach cuts pion/dtls off, so that closing it sends no close_notify.
func (c *carrier) detach() {
	c.fail(net.ErrClosed)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.inbox = nil
	if c.send != nil {
		c.send = func([]byte) {}
	}
}

// SetReadDeadline serves only to interrupt Read: pion/dtls sets no future deadline.
func (c *carrier) SetReadDeadline(t time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.interrupted = !t.IsZero()
	c.changed.Broadcast()
	return nil
}

func (c *carrier) SetDeadline(t time.Time) error  { return c.SetReadDeadline(t) }
func (*carrier) SetWriteDeadline(time.Time) error { return nil }
func (*carrier) Close() error                     { return nil }
func (*carrier) LocalAddr() net.Addr              { return &net.UDPAddr{} }
func (*carrier) RemoteAddr() net.Addr             { return &net.UDPAddr{} }
