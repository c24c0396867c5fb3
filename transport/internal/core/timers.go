package core

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/tick"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

const (
	defaultRoundTrip = 200 * time.Millisecond // RFC 4340 §3.4
	minRoundTrip     = 4 * time.Millisecond   // below this, timers only measure the scheduler
	requestInterval  = time.Second            // §8.1.1
	partOpenInterval = 200 * time.Millisecond // §8.1.5
	minResend        = 100 * time.Millisecond
	tailMargin       = 30 * time.Millisecond // for a delayed acknowledgement
	maxBackoff       = 64 * time.Second
	syncsPerSecond   = 8 // §7.5.4

	// closeIntervals is how long a close is tried, as a multiple of the first wait. The
	// waits double, so that is time for five packets and for an answer to the last.
	closeIntervals = 20
)

// timers holds every deadline of a Flow but its CCIDs'.
type timers struct {
	resend  backoff // Request, the Ack of PARTOPEN, CloseReq or Close
	changes backoff // unanswered Change options
	stall   backoff // the Sequence Window is full
	tail    backoff // datagrams wait for an Ack Vector

	lastReceived time.Time // when the last valid packet came
	probes       int       // Syncs sent to a silent peer since then
	lastData     time.Time // when the last datagram left
	giveUp       time.Time // when to stop repeating a Close or CloseReq
	heldByCCID   bool      // the sender's CCID is holding a datagram back
}

func (t *timers) noteReceived(now time.Time) {
	t.lastReceived = now
	t.probes = 0
}

// backoff is a timer whose interval doubles.
type backoff struct {
	at       time.Time
	interval time.Duration
	fired    int
}

func (b *backoff) start(now time.Time, interval time.Duration) {
	*b = backoff{at: now.Add(interval), interval: interval}
}

func (b *backoff) stop()         { b.at = time.Time{} }
func (b *backoff) running() bool { return !b.at.IsZero() }

func (b *backoff) fire(now time.Time) bool {
	if !due(b.at, now) {
		return false
	}
	b.fired++
	b.interval = min(2*b.interval, maxBackoff)
	b.at = now.Add(b.interval)
	return true
}

func due(at, now time.Time) bool { return !at.IsZero() && !now.Before(at) }

// timeoutAt is when the Flow gives up on its peer.
func (f *Flow) timeoutAt() time.Time {
	if f.state >= CloseReq {
		return f.timers.giveUp
	}
	return f.timers.lastReceived.Add(f.cfg.Timeout)
}

// probeAt is when a silent peer gets its next Sync. An idle peer is silent too,
// so the second half of the timeout is spent asking, eight times.
//
// The server asks a little later, so that as a rule only the client does. Times are
// rounded, so that an endpoint wakes once for many idle connections.
func (f *Flow) probeAt() time.Time {
	if f.state != Open && f.state != PartOpen {
		return time.Time{}
	}
	step := f.cfg.Timeout / 16
	at := f.timers.lastReceived.Add(step * time.Duration(8+f.timers.probes))
	if f.server {
		at = at.Add(step / 2)
	}
	return at.Add(-time.Duration(at.UnixNano()) % max(step/8, 1))
}

// Advance fires the timers that are due.
func (f *Flow) Advance(now time.Time) {
	f.usage.note(now, f.counters.BytesSent)
	t, o := &f.timers, &f.toSend
	t.heldByCCID = false
	if f.state == Closed {
		return
	}
	if due(f.timeoutAt(), now) {
		closing := f.state >= CloseReq
		code := wire.ResetAborted
		if closing && f.connectionContinues() {
			code = wire.ResetNoConnection // the peer is to wait for the close on another path
		}
		f.reset(End{Cause: wire.ResetCause{Code: code}, TimedOut: true, Orderly: closing})
		return
	}
	if due(f.closeAt(now), now) {
		if f.server && !f.Thin() {
			f.startClosing(now, CloseReq) // the client is to hold TIMEWAIT
		} else {
			f.startClosing(now, Closing)
		}
	}

	f.mtu.advance(now)
	probe := t.stall.fire(now)
	probe = t.tail.fire(now) && f.unsettled > 0 || probe
	for due(f.probeAt(), now) {
		t.probes++
		probe = true
	}
	if t.resend.fire(now) {
		switch f.state {
		case Request:
			o.request = true
		case PartOpen:
			// An open server does not answer a repeated Ack, but does a Sync.
			o.ack = true
			probe = probe || t.resend.fired > 1
		default:
			o.close = true
		}
	}
	if probe {
		o.sync.add(f.seqs.gsr)
	}
	o.changes = t.changes.fire(now) && f.features.Changing() || o.changes
}

// Deadline returns when Advance must next be called; zero means never. Ask
// after sending.
func (f *Flow) Deadline(now time.Time) time.Time {
	if f.state == Closed {
		return time.Time{}
	}
	t := &f.timers
	active := f.state == PartOpen || f.state == Open
	if !active || !f.features.Changing() {
		t.changes.stop()
	} else if !t.changes.running() { // RFC 4340 §6.6.3
		t.changes.start(now, max(2*f.roundTrip(now), minResend))
	}

	// A loss shows only when a later packet arrives. If the last datagrams go unreported, a Sync
	// is sent to be that packet. It waits two round trips, as the receiver may hold feedback for one.
	if f.state != Open || f.unsettled == 0 {
		t.tail.stop()
	} else if !t.tail.running() {
		t.tail.start(now, 2*f.roundTrip(now)+tailMargin)
	}

	at := f.timeoutAt()
	if f.state == Open {
		at = tick.Earlier(at, f.mtu.checkAt)
	}
	others := [...]time.Time{f.probeAt(), f.closeAt(now), t.resend.at, t.changes.at, t.stall.at, t.tail.at}
	for _, other := range others {
		at = tick.Earlier(at, other)
	}
	if t.heldByCCID {
		at = tick.Earlier(at, f.tx.Deadline())
	}
	if active && f.rx != nil {
		at = tick.Earlier(at, f.rx.Deadline())
	}
	return at
}

// RateLimit counts events in each second.
type RateLimit struct {
	since time.Time
	count int
}

// Allow reports whether one more event keeps this second's within limit.
func (r *RateLimit) Allow(now time.Time, limit int) bool {
	if now.Sub(r.since) >= time.Second {
		r.since = now
		r.count = 0
	}
	r.count++
	return r.count <= limit
}
