package ccid3

import (
	"cmp"
	"math"
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/ackvec"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/feature"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// sender is the data sender of RFC 5348 §4. This file paces and stamps
// packets; rate.go decides how fast.
type sender struct {
	features *feature.Table
	control  rateControl
	report   report // options of the packet being processed
	losses   intervalList
	flight   flight

	lastAck     wire.Seq // the newest that feedback has named
	hasAck      bool
	nominal     time.Time // when the next packet is due (§4.6)
	lastCharge  int       // the size of the last datagram, which set the wait until nominal
	wakeAt      time.Time // when the datagram that Allow refused may go
	pausedUntil time.Time // likewise, if too much is in flight
	limitedAt   time.Time // when Allow last refused one

	counter, sentCounter uint8     // last_WC of RFC 4342 §8.1, not yet reduced mod 16
	counterAt            time.Time // last_WC_time
}

// report collects the feedback options of one packet.
type report struct {
	rate      ccid.Rate
	p         float64
	intervals intervalList
	skip      int64
	hasRate   bool
	hasP      bool

	// These may come on any packet, and wait for the next feedback.
	slow, corrupt bool
	dropped       int
}

// timerTick is t_gran of RFC 5348 §8.3.
const timerTick = time.Millisecond

func newSender(t *feature.Table) ccid.Sender {
	negotiate(t, feature.Local)
	return &sender{features: t}
}

func (s *sender) Start(now time.Time, rtt time.Duration) { s.control.sample(now, rtt) }

func (s *sender) Deadline() time.Time { return cmp.Or(s.wakeAt, s.pausedUntil) }

func (*sender) Received(time.Time, ccid.Arrival)          {}
func (*sender) Settled(time.Time, wire.Seq, ackvec.State) {}

func (s *sender) Allow(now time.Time, size int) bool {
	c := &s.control
	c.expire(now)
	c.noteSize(now, charge(size))
	c.resize(now, charge(size))

	// A sender that has left its turns unused may catch up in a burst, of at most one
	// round trip's worth, this packet included (§4.6).
	ipi := c.instant().TimeFor(float64(charge(size)))
	early := s.nominal.Sub(now)
	if unused := max(c.r()-ipi, 0); early < -unused {
		s.nominal = now.Add(-unused)
	}
	if leeway := min(ipi, timerTick) / 2; early > leeway { // §8.3
		s.wakeAt = s.nominal.Add(-leeway)
		s.limitedAt = now
		return false
	}
	// This pause is not TFRC's doing, so limitedAt stays and it counts as data-limited.
	s.pausedUntil = s.flight.holdUntil(c)
	if now.Before(s.pausedUntil) {
		s.wakeAt = time.Time{}
		return false
	}
	s.pausedUntil = time.Time{}
	if !s.wakeAt.IsZero() {
		s.wakeAt = time.Time{} // it was held back until now
		s.limitedAt = now
	}
	return true
}

func (s *sender) Sent(now time.Time, seq wire.Seq, t wire.Type, size int) ccid.Stamp {
	c := &s.control
	if t.IsData() {
		s.flight.sent(now, seq)
		c.sent(now, charge(size))
		s.nominal = s.nominal.Add(c.instant().TimeFor(float64(charge(size))))
		s.lastCharge = charge(size)
		s.advanceCounter(now)
	}
	// Feedback on this packet covers the round trip before it, so the packet
	// itself can remember whether that span was data-limited (§8.2.1).
	return ccid.Stamp{Counter: s.sentCounter, Limited: now.Sub(s.limitedAt) < c.r()}
}

// advanceCounter follows RFC 4342 §8.1.
func (s *sender) advanceCounter(now time.Time) {
	if s.counterAt.IsZero() {
		s.counterAt = now
	}
	if quarters := now.Sub(s.counterAt) / (s.control.r() / 4); quarters > 0 {
		s.counter += uint8(min(quarters, 5))
		s.counterAt = now
	}
	s.counter = s.sentCounter + min(s.counter-s.sentCounter, 5)
	s.sentCounter = s.counter
}

func (s *sender) AppendOptions(b wire.Options, t wire.Type) wire.Options {
	if !t.IsData() && t != wire.Sync && t != wire.SyncAck || !s.features.On(feature.Local, featSendRTTEstimate) {
		return b
	}
	var micros int64
	if s.control.rtt > 0 {
		micros = min(s.control.r().Microseconds(), rttTooLarge)
	}
	return b.AddCompact(optRTTEstimate, uint64(micros))
}

func (s *sender) Option(t wire.Type, o wire.Option) (bool, *wire.ResetCause) {
	if !t.HasAck() {
		return false, nil
	}
	r := &s.report
	v, ok := o.Uint(4, 4)
	switch {
	case o.Type == optReceiveRate && ok:
		r.rate = ccid.Rate(v)
		r.hasRate = true
	case o.Type == optLossEventRate && ok && v > 0:
		r.p = 0
		r.hasP = true
		if v != noLoss {
			r.p = 1 / float64(v)
		}
	case o.Type == optLossIntervals:
		skip, ok := r.intervals.readOption(o.Data)
		r.skip += skip
		return ok, nil
	default:
		return false, nil
	}
	return true, nil
}

// Acked accepts less than RFC 4342 §6 calls feedback: Linux sends Loss Event
// Rate in place of Loss Intervals, and no Elapsed Time, since it answers at once.
func (s *sender) Acked(now time.Time, a *ccid.Ack) {
	s.flight.acked(a.Seq)
	r := &s.report
	r.slow = r.slow || a.Slow
	r.corrupt = r.corrupt || a.Corrupt
	r.dropped += a.Dropped
	complete := r.hasRate && (r.hasP || r.intervals.n > 0)
	inOrder := !s.hasAck || !a.Seq.Before(s.lastAck)
	if complete && inOrder && !a.SentAt.IsZero() {
		s.feedback(now, a, r)
		s.lastAck = a.Seq
		s.hasAck = true
	}
	r.hasRate = false
	r.hasP = false
	r.intervals.n = 0
	r.skip = 0
}

func (s *sender) feedback(now time.Time, a *ccid.Ack, r *report) {
	c := &s.control
	c.expire(now)
	age, before := now.Sub(a.SentAt), c.instant()
	if a.Elapsed <= age {
		c.sample(now, age-a.Elapsed)
	}
	var newEvent bool
	if r.intervals.n > 0 {
		newEvent = s.losses.merge(r.intervals, a.Seq.Add(1-r.skip))
		// A queue drops when it is full, and the round trip is then longer than the
		// average that the window counter keeps. To TCP the losses of one real round
		// trip are one event, and RFC 4342 §6.1.1 lets a sender count them so.
		for i := range s.losses.all() {
			if v := &s.losses.items[i]; v.lossy > 0 && v.span == 0 {
				v.span = a.GSS.Sub(a.Seq)
				if c.p == 0 {
					v.span = a.GSS.Sub(v.start) // all that slow start had sent by now
				}
			}
		}
		// Corrupt data counts as a mark (RFC 4342 §5.2). If there has been a loss or mark since
		// the last feedback, the rate falls for that, and must not fall twice.
		if v := &s.losses.items[0]; v.lossy > 0 && (!s.hasAck || v.start.Add(v.lossy-1).After(s.lastAck)) {
			r.corrupt = false
		}
		intervals := s.losses.coalesced()
		r.p = discountedRate(intervals.all())
	}
	c.feedback(now, r.rate, r.p, newEvent, !a.Stamp.Limited)
	if r.corrupt {
		r.rate /= 2 // as for a mark, which the receiver has not counted
	}
	if r.slow {
		r.rate *= 0.8 // at the same rate its queue would go on growing
	}
	if r.slow || r.corrupt || r.dropped > 0 {
		c.receiverLimit(now, r.rate, r.dropped)
		r.slow = false
		r.corrupt = false
		r.dropped = 0
	}

	// The wait for the next packet was worked out at the old rate.
	if wait := s.nominal.Sub(now); wait > 0 {
		c.resize(now, s.lastCharge)
		s.nominal = now.Add(time.Duration(math.Min(float64(wait)*float64(before/c.instant()), float64(tMBI))))
	}
	// The acknowledgement proves that a round trip has passed since its packet left, so the
	// window counter must be at least four ahead of that packet's (RFC 4342 §8.1). That is
	// skipped for round trips under rttFloor, where it would only bring more feedback.
	if age >= rttFloor && s.counter-a.Stamp.Counter < 4 {
		s.counter = a.Stamp.Counter + 4
		s.counterAt = now
	}
}

func (s *sender) SetShare(share float64) { s.control.ceded = 1 - share }

func (s *sender) Status(now time.Time) ccid.Status {
	c := &s.control
	c.expire(now)
	status := ccid.Status{Rate: c.x, RTT: c.rtt, LatestRTT: c.latest, LossEventRate: c.p, Limit: ccid.LimitLoss}
	status.Unused = float64(c.instant()) * min(max(now.Sub(s.nominal), 0), c.r()).Seconds()
	if c.p == 0 {
		status.Limit = ccid.LimitStart
	}
	return status
}
