package transport

import "time"

// heldConns are the connections whose data waits for the socket's send buffer. Nothing
// says when a stalled buffer moves, so the send loop keeps looking. It alone uses them.
type heldConns struct {
	conns    []*Conn // in the order that they were held, which is the order of their turns
	lackRoom bool    // one of them waits only for room, and not for a trial
	released time.Time
	timer    *time.Timer
}

// These are the times between looks at the buffer, with and without lackRoom.
const (
	roomInterval  = time.Millisecond
	stallInterval = 10 * time.Millisecond
)

// mayFillBuffer reports whether c may send data on a subflow now. If not, it will get another turn.
// It runs under c's lock.
func (c *Conn) mayFillBuffer(now time.Time, b *batch, on subflow) bool {
	if b.hasOwnRoom {
		return true
	}
	buffer, held := &c.endpoint.buffer, &c.endpoint.held
	suspected := buffer.suspects(on.path)
	if suspected && buffer.wantsTrial(now, on.path) {
		on.flow.SendSync()
	}
	if !suspected && !buffer.full() {
		return true
	}
	if c.sendQueue.len > 0 {
		held.lackRoom = held.lackRoom || !suspected
		if !c.held {
			c.held = true
			held.conns = append(held.conns, c)
		}
	}
	return false
}

// review gives the connections their turn if it may now be of use: a stall has begun or
// ended, there is room again, or trials are due.
func (h *heldConns) review(buffer *sendBuffer, changed bool) {
	if len(h.conns) == 0 {
		return
	}
	worthATurn := changed || h.lackRoom && !buffer.full() || time.Since(h.released) >= trialInterval
	if !worthATurn {
		return
	}
	for _, c := range h.conns {
		c.mu.Lock()
		c.held = false
		c.schedule()
		c.mu.Unlock()
	}
	clear(h.conns)
	h.conns = h.conns[:0]
	h.lackRoom = false
	h.released = time.Now()
}

// watch wakes the send loop for its next look, if any connection is held.
func (h *heldConns) watch(e *Endpoint) {
	if len(h.conns) == 0 {
		return
	}
	interval := stallInterval
	if h.lackRoom {
		interval = roomInterval
	}
	if h.timer == nil {
		h.timer = time.AfterFunc(interval, e.signal)
	} else {
		h.timer.Reset(interval)
	}
}

func (h *heldConns) stop() {
	if h.timer != nil {
		h.timer.Stop()
	}
}
