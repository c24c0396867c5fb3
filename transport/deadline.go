package transport

import (
	"errors"
	"net"
	"sync"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/wake"
)

// SetDeadline sets the read and the write deadline, as in net.Conn.
func (c *Conn) SetDeadline(t time.Time) error {
	if err := c.SetReadDeadline(t); err != nil {
		return err
	}
	return c.SetWriteDeadline(t)
}

// SetReadDeadline is as in net.Conn.
func (c *Conn) SetReadDeadline(t time.Time) error {
	return c.setDeadline(&c.readDeadline, t, &c.readable)
}

// SetWriteDeadline is as in net.Conn. It bounds the wait for room in the queue.
func (c *Conn) SetWriteDeadline(t time.Time) error {
	return c.setDeadline(&c.writeDeadline, t, &c.writable)
}

func (c *Conn) setDeadline(d *deadline, t time.Time, waiters *sync.Cond) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed || errors.Is(c.err, net.ErrClosed) {
		return c.opError("set", net.ErrClosed)
	}
	d.set(t, waiters)
	return nil
}

// deadline is a flag that a timer raises, so that a call which need not wait
// need not read the clock. The lock of the condition that it wakes guards it.
type deadline struct {
	passed bool
	at     time.Time
	timer  *time.Timer
}

// set runs under that lock.
func (d *deadline) set(t time.Time, waiters *sync.Cond) {
	d.stop()
	d.at = wake.Monotonic(t)
	switch wait := time.Until(d.at); {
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
