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

	// tick is how often pion/dtls is told to retransmit its flight. That library knows only a fixed
	// interval, but RFC 6347 §4.2.4.1 asks for a timer that backs off. So handshakeConn keeps such
	// timers itself, and discards the copies that pion/dtls writes before they are due.
	tick = 100 * time.Millisecond
)

// handshakeConn is the net.Conn that pion/dtls runs on. It exists before the DCCP connection does, so
// that the first flight can travel in DCCP's own handshake. It gives pion/dtls only handshake records.
type handshakeConn struct {
	mu      sync.Mutex
	changed sync.Cond

	// From the peer.
	inbox       [][]byte // datagrams that wait for Read
	reassembler reassembler
	early       [][]byte // protected packets from a peer that finished first
	earlySize   int
	interrupted bool  // a read deadline is set
	err         error // what Read returns once the inbox is empty

	// To the peer.
	send     func([]byte) // nil until connect; it returns no error, since reading reports the same failure
	queued   func() bool  // reports whether a datagram given to send has not left yet; may be nil
	sentAt   time.Time
	interval time.Duration // the first retransmission timeout
	timers   map[fragmentID]*retransmitTimer
	unsent   [][]byte      // what pion/dtls wrote before connect
	ready    chan struct{} // closed once unsent is a whole first flight
	finished []byte        // the last ChangeCipherSpec and Finished
}

// retransmitTimer says when one datagram of a flight may be sent again.
type retransmitTimer struct {
	due  time.Time
	wait time.Duration // doubles with each retransmission
}

func newHandshakeConn() *handshakeConn {
	c := &handshakeConn{timers: map[fragmentID]*retransmitTimer{}, ready: make(chan struct{})}
	c.changed.L = &c.mu
	return c
}

// receive takes a datagram from the network.
func (c *handshakeConn) receive(b []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	keep := func(packet []byte) {
		const cost = 64 // for keeping a packet, so that tiny ones are bounded too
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
func (c *handshakeConn) fail(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err == nil {
		c.err = err
	}
	c.changed.Broadcast()
}

func (c *handshakeConn) Read(b []byte) (int, error) {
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

func (c *handshakeConn) Write(b []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	first, _ := cutRecord(b)
	if first.kind() == recordChangeCipherSpec {
		c.finished = bytes.Clone(b)
	}
	now := time.Now()
	sendsAlert := first.kind() == recordAlert && c.send != nil // an alert is never retransmitted
	if !sendsAlert && !c.isDue(first.fragmentID(), now) {
		return len(b), nil
	}
	if c.send != nil {
		c.sentAt = now
		c.send(b)
		return len(b), nil
	}
	c.unsent = append(c.unsent, bytes.Clone(b))
	if holdsMessage(b, messageClientHello) || holdsMessage(b, messageServerHelloDone) {
		close(c.ready)
	}
	return len(b), nil
}

// isDue reports whether the datagram that begins with a fragment may go now, and sets its timer.
func (c *handshakeConn) isDue(id fragmentID, now time.Time) bool {
	t := c.timers[id]
	switch {
	case t == nil:
		c.timers[id] = &retransmitTimer{now.Add(c.interval), c.interval}
		return true
	case now.Sub(c.sentAt) > tick/2 && c.queued != nil && c.queued():
		// Congestion control still holds back a datagram of an earlier tick. The peer cannot answer what
		// has not left, so the timeout starts again (RFC 5238 §3.3).
		t.due = now.Add(t.wait)
		return false
	case c.send == nil || now.Before(t.due):
		return false
	default:
		t.wait *= 2
		t.due = now.Add(t.wait)
		return true
	}
}

// flight returns what pion/dtls wrote before connect, as one datagram.
func (c *handshakeConn) flight() []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	return bytes.Join(c.unsent, nil)
}

// connect says how to send from now on, and only now starts the retransmission timers (RFC 5238 §3.2).
// queued is nil if send has no queue behind it. The first flight is sent at once, unless flightSent says
// that DCCP's handshake has carried it.
func (c *handshakeConn) connect(send func([]byte), queued func() bool, rtt time.Duration, flightSent bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.send = send
	c.queued = queued
	c.interval = max(min(4*rtt, time.Second), 2*tick, rtt+rtt/2)
	for _, t := range c.timers {
		*t = retransmitTimer{time.Now().Add(c.interval), c.interval}
	}
	if !flightSent {
		for _, b := range c.unsent {
			send(b)
		}
	}
	c.unsent = nil
}

// detach cuts pion/dtls off, so that closing it sends no close_notify.
func (c *handshakeConn) detach() {
	c.fail(net.ErrClosed)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.inbox = nil
	if c.send != nil {
		c.send = func([]byte) {}
	}
}

// SetReadDeadline serves only to interrupt Read: pion/dtls sets no future deadline.
func (c *handshakeConn) SetReadDeadline(t time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.interrupted = !t.IsZero()
	c.changed.Broadcast()
	return nil
}

func (c *handshakeConn) SetDeadline(t time.Time) error  { return c.SetReadDeadline(t) }
func (*handshakeConn) SetWriteDeadline(time.Time) error { return nil }
func (*handshakeConn) Close() error                     { return nil }
func (*handshakeConn) LocalAddr() net.Addr              { return &net.UDPAddr{} }
func (*handshakeConn) RemoteAddr() net.Addr             { return &net.UDPAddr{} }
