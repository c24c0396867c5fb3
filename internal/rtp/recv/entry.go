package recv

import (
	"time"

	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
	"github.com/dccpmedia/dccpmedia/internal/tick"
)

// This file works out when each frame entered the sender. The time is on this end's clock, and is later by the
// path's least delay, so that adding the latency gives the frame's deadline here.

// driftSpan is how long the quickest packet stays the measure of the path. It is long enough to have one without
// jitter, and short enough that two clocks drift by only a millisecond or two.
const driftSpan = 10 * time.Second

// peerClock turns readings of a clock at the sender into times at this end.
type peerClock struct {
	origin time.Time // zero until there is a reading
	first  int64     // the reading then
	latest int64
	rate   uint32
	// transit is how much later than its reading a packet arrives, at the least.
	transit tick.Trough
}

// observe takes a packet that left a while after the clock showed reading.
func (c *peerClock) observe(arrival time.Time, reading, rate uint32, waited time.Duration) {
	if c.origin.IsZero() || rate != c.rate {
		*c = peerClock{origin: arrival, first: int64(reading), latest: int64(reading), rate: rate}
	}
	c.latest = rtpwire.ExtendTimestamp(reading, c.latest)
	c.transit.Add(arrival, driftSpan, arrival.Sub(c.origin)-c.sinceOrigin(reading)-waited)
}

func (c *peerClock) sinceOrigin(reading uint32) time.Duration {
	return tick.Duration(rtpwire.ExtendTimestamp(reading, c.latest)-c.first, c.rate)
}

// local returns when a packet that left at a reading would arrive, at the soonest.
func (c *peerClock) local(reading uint32) time.Time {
	return c.origin.Add(c.sinceOrigin(reading) + c.transit.Get())
}

// entryTimes follows the sender's Timing extensions. For a sender without them, it makes do with the timestamps.
type entryTimes struct {
	stated   peerClock
	media    peerClock
	leastRTT tick.Trough
	// queued is how much longer than the least the latest frame took.
	queued time.Duration
}

func (e *entryTimes) areStated() bool { return !e.stated.origin.IsZero() }

// takeTiming removes the extension from a packet, since it means nothing beyond this hop.
func takeTiming(id rtpwire.ExtensionID, h *rtp.Header) (_ rtpwire.Timing, ok bool) {
	timing, ok := rtpwire.ParseTiming(id.Get(h))
	if ok {
		id.Delete(h)
	}
	return timing, ok
}

// noteEntry takes each packet as it is read, and returns its frame's entry time, or zero if it does not tell.
func (r *Receiver) noteEntry(p *heldPacket) time.Time {
	e := &r.entries
	switch {
	case p.hasTiming:
		e.stated.observe(p.arrival, p.timing.Entered, rtpwire.TimingRate, p.timing.Waited)
		entered := e.stated.local(p.timing.Entered)
		e.queued = p.arrival.Sub(entered) - p.timing.Waited
		e.leastRTT.Add(p.arrival, driftSpan, r.path.RTT)
		return entered
	case e.areStated():
		return time.Time{}
	default:
		e.media.observe(p.arrival, p.packet.Timestamp, r.clockRate, 0)
		return e.media.local(p.packet.Timestamp)
	}
}

// gapDeadline returns when the packets that are missing at the front of the buffer are too late, or zero if that
// is not known.
func (r *Receiver) gapDeadline() time.Time {
	const maxSearch = 256
	e, held := &r.entries, &r.buffer.held
	if !e.areStated() {
		return time.Time{}
	}
	for i := range min(held.Len(), maxSearch) {
		if p := held.At(i); p.hasTiming {
			// A packet that left late still gets one repair. Losing it would cost far more pictures than
			// waiting makes late.
			oneRepair := r.buffer.gapNoticedAt().Add(rtpwire.RepairRound(r.path.RTT) + e.queued)
			return tick.Later(e.stated.local(p.timing.Entered).Add(r.policy.latency()), oneRepair)
		}
	}
	return time.Time{}
}

// giveUpAt is the policy's, but waits for a further latency in a multiplex. A gap there damages every program, and
// nothing holds back the pictures that refer to it, so late is better than lost.
func (r *Receiver) giveUpAt(missingSince, deadline time.Time, buffered int) time.Time {
	at := r.policy.giveUpAt(missingSince, deadline, buffered)
	if canWait := at.After(missingSince); canWait && r.terms.Multiplex {
		return at.Add(r.policy.latency())
	}
	return at
}
