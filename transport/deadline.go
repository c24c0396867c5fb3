package transport

import (
	"sync"
	"time"
)

// SetDeadline sets the read and the write deadline, as in net.Conn.
func (c *Conn) SetDeadline(t time.Time) error {
	c.readDeadline.set(t, &c.readable)
	c.writeDeadline.set(t, &c.writable)
	return nil
}

// SetReadDeadline is as in net.Conn.
func (c *Conn) SetReadDeadline(t time.Time) error {
	c.readDeadline.set(t, &c.readable)
	return nil
}

// SetWriteDeadline is as in net.Conn. It bounds the wait for room in the queue.
func (c *Conn) SetWriteDeadline(t time.Time) error {
	c.writeDeadline.set(t, &c.writable)
	return nil
}

// deadline is a flag that a timer raises, so that a call which need not wait
// need not read the clock. The lock of the condition that it wakes guards it.
type deadline struct {
	passed bool
	at     time.Time
	timer  *time.Timer
}

func (d *deadline) set(t time.Time, waiters *sync.Cond) {
	waiters.L.Lock()
	defer waiters.L.Unlock()
	d.stop()
	d.at = t
	switch wait := time.Until(t); {
	case t.IsZero():
		d.passed = false
	case wait <= 0:
		d.passed = true
		waiters.Broadcast()
	case d.timer != nil:
		d.passed = false
		d.timer.Reset(wait)
	default:
		d.passed = false
		d.timer = time.AfterFunc(wait, func() {
			waiters.L.Lock()
			defer waiters.L.Unlock()
			// The deadline may have moved while this waited for the lock.
			d.passed = !d.at.IsZero() && time.Until(d.at) <= 0
			waiters.Broadcast()
		})
	}
}

func (d *deadline) stop() {
	if d.timer != nil {
		d.timer.Stop()
	}
}
