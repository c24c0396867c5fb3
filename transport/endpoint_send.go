package transport

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// A batch goes to the socket once it holds this many packets, or bytes.
const (
	batchPackets = 256
	batchBytes   = 256 << 10
)

// batch collects packets from any number of connections for one system call.
type batch struct {
	buf       []byte
	datagrams []netio.Datagram
	room      int // what is left of its share of the socket's send buffer
	// hasOwnRoom says that the room is borrowed, and that the batch is not the send loop's.
	hasOwnRoom bool
	conns      []*Conn // whose turns end when it has left
}

func (b *batch) full() bool {
	return len(b.datagrams) >= batchPackets || len(b.buf) >= batchBytes || b.room <= 0
}

// add takes buf, which is b.buf with one more packet. If it had to move, the
// earlier datagrams still point into the old one.
func (b *batch) add(buf []byte, path netio.Path, ecn netio.ECN) {
	b.datagrams = append(b.datagrams, netio.Datagram{Path: path, ECN: ecn, Data: buf[len(b.buf):]})
	b.room -= netio.Charge(len(buf) - len(b.buf))
	b.buf = buf
}

// addControl is add for a packet without data, which a stalled send buffer may turn down.
func (e *Endpoint) addControl(now time.Time, b *batch, buf []byte, path netio.Path) {
	if b.hasOwnRoom || e.buffer.admits(now, path, buf[len(b.buf):]) {
		b.add(buf, path, netio.NotECT)
		return
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	e.stats.SendErrors++
}

// enqueue asks the send loop to visit c.
func (e *Endpoint) enqueue(c *Conn) {
	e.mu.Lock()
	e.ready = append(e.ready, c)
	e.mu.Unlock()
	e.signal()
}

func (e *Endpoint) sendLoop() {
	defer close(e.stopped)
	var b batch
	var conns, ended []*Conn
	for range e.wake {
		e.makeRoom(&b)
		e.mu.Lock()
		conns, e.ready = e.ready, conns[:0]
		stateless := e.stateless
		e.stateless = nil
		e.mu.Unlock()

		for _, d := range stateless {
			if b.full() {
				e.makeRoom(&b)
			}
			e.addControl(time.Now(), &b, append(b.buf, d.Data...), d.Path)
		}
		for _, c := range conns {
			if b.full() {
				e.makeRoom(&b)
			}
			if c.visit(&b) {
				ended = append(ended, c)
			}
		}
		e.flush(&b)
		clear(conns)

		if e.retire(ended) {
			e.held.stop()
			if err := e.socket.Close(); err != nil {
				e.log.Debugf("closing the socket: %v", err)
			}
			e.capture.stop()
			return
		}
		clear(ended)
		ended = ended[:0]
		e.held.watch(e)
	}
}

// makeRoom sends b, and finds how much it may take next.
func (e *Endpoint) makeRoom(b *batch) {
	e.flush(b)
	changed := e.buffer.measure(e.socket)
	b.room = e.buffer.room()
	e.held.review(&e.buffer, changed)
}

func (e *Endpoint) flush(b *batch) {
	if len(b.datagrams) == 0 {
		return
	}
	if e.Native() {
		for _, d := range b.datagrams {
			wire.SetChecksum(d.Data, d.Local, d.Remote.Addr())
		}
	}
	if e.capture != nil {
		now := time.Now()
		for i := range b.datagrams {
			d := &b.datagrams[i]
			e.capture.write(now, d.Local, d.Remote.Addr(), d)
		}
	}
	// To DCCP, a packet that the host refuses is lost like any other.
	if failed, err := e.socket.WriteBatch(b.datagrams); failed > 0 {
		e.log.Debugf("%d packets not sent: %v", failed, err)
		e.mu.Lock()
		e.stats.SendErrors += uint64(failed)
		e.mu.Unlock()
	}
	b.buf = b.buf[:0]
	b.datagrams = b.datagrams[:0]
	for _, c := range b.conns {
		c.endTurn()
	}
	clear(b.conns)
	b.conns = b.conns[:0]
}

// retire forgets connections whose last packet has left, and reports whether
// the endpoint itself is finished.
func (e *Endpoint) retire(ended []*Conn) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, c := range ended {
		delete(e.conns, c.key)
		delete(e.byID, c.id)
		e.releaseLocal(c.key)
		// A closed flow no longer changes, so it can be read without its lock.
		if isr, gsr := c.first.ReceivedRange(); c.first.End().ByPeer && c.first.Counters().PacketsReceived > 1 {
			e.timeWaits.add(time.Now(), timeWaitEntry{key: c.key, isr: isr, gsr: gsr}, e.cfg.MaxConns)
		}
		if c.listener != nil {
			c.listener.forget(c)
		}
		close(c.done)
	}
	e.closing = e.closing || e.unused()
	return e.unused()
}
