package transport

import (
	"cmp"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/core"
	"github.com/dccpmedia/dccpmedia/transport/internal/multipath"
	"github.com/dccpmedia/dccpmedia/transport/internal/schedule"
)

// This file decides which path a datagram takes. The loop that empties the send queue, sendData,
// knows nothing of the primary: it sends each datagram on the subflow that chooseCarrier returns.
// Usually only the primary carries data (RFC 9897 §3.11.1). In a bonded connection they all do.
//
// Packets without data need no choice, since each belongs to the subflow that made it.
// Everything here runs under the connection's lock.

// subflow is the DCCP connection on one path. A connection without multipath has just one.
type subflow struct {
	flow *core.Flow
	path netio.Path
}

// demand follows what the application wants of a bonded connection's paths.
type demand struct {
	latency  time.Duration // as a Send last gave it
	meanSize float64       // of the datagrams sent
	// The send queue has had datagrams since backlogSince, but for short breaks. emptyAt is zero while it has any.
	backlogSince, emptyAt time.Time
}

const (
	defaultLatency = time.Second
	// refillTime is how long a writer may take to refill the send queue, and still count as backlogged.
	refillTime = 2 * time.Millisecond
	// maxOvertaking is how many datagrams should pass one on a slower path, at a steady rate. It is
	// half of dtlswrap's replay window.
	maxOvertaking = 2048
)

// noteQueue is called before and after each turn of sending.
func (d *demand) noteQueue(now time.Time, queued int) {
	switch {
	case queued == 0:
		d.emptyAt = cmp.Or(d.emptyAt, now)
	case d.backlogSince.IsZero(), !d.emptyAt.IsZero() && now.Sub(d.emptyAt) > refillTime:
		d.backlogSince = now
		fallthrough
	default:
		d.emptyAt = time.Time{}
	}
}

func (d *demand) noteSent(size int) {
	const window = 256
	d.meanSize = cmp.Or(d.meanSize, float64(size))
	d.meanSize += (float64(size) - d.meanSize) / window
}

func (d *demand) at(now time.Time, rate ccid.Rate) schedule.Demand {
	wanted := schedule.Demand{Latency: cmp.Or(d.latency, defaultLatency)}
	if rate > 0 && d.meanSize > 0 { // a path may be slower than another by half the latency
		wanted.Latency = min(wanted.Latency, 2*rate.TimeFor(maxOvertaking*d.meanSize))
	}
	if d.emptyAt.IsZero() {
		wanted.Backlogged = now.Sub(d.backlogSince)
	}
	return wanted
}

func (c *Conn) bonded() bool { return c.session != nil && c.session.Bonded() }

// appendCandidates appends the subflows that may carry data in this turn, best first.
func (c *Conn) appendCandidates(now time.Time, b *batch, candidates []multipath.Carrier) []multipath.Carrier {
	if !c.bonded() {
		c.primary.flow.SetAdaptive(c.adaptivity.holds(now))
		// The buffer is asked even if the primary is unusable, since that also sends its trials.
		if c.mayFillBuffer(now, b, c.primary) && !c.primaryUnusable {
			candidates = append(candidates, multipath.Carrier{Flow: c.primary.flow, Path: c.primary.path})
		}
		return candidates
	}

	c.demand.noteQueue(now, c.sendQueue.len)
	c.session.SetDemand(c.demand.at(now, c.rate))
	c.carriers = c.session.AppendCarriers(now, c.carriers[:0])
	for _, carrier := range c.carriers {
		carrier.Flow.SetAdaptive(true) // what would only queue on one path is better sent on another
		if c.mayFillBuffer(now, b, subflow{carrier.Flow, carrier.Path}) {
			candidates = append(candidates, carrier)
		}
	}
	return candidates
}

// chooseCarrier returns the subflow for a datagram of this size, whose congestion control has just allowed it. If
// there is none, the datagram must wait: until a flow's next deadline, or until retryAt unless that is zero.
func (c *Conn) chooseCarrier(now, deadline time.Time, candidates []multipath.Carrier, size int) (
	chosen *multipath.Carrier, retryAt time.Time,
) {
	if wait := c.overtakingWait(now, candidates); wait > 0 {
		return nil, now.Add(wait)
	}
	for i := range candidates {
		candidate := &candidates[i]
		if i > 0 && c.prefersToWait(now, deadline, candidate.Delay-candidates[0].Delay) {
			break
		}
		if candidate.Flow.Allow(now, size) {
			return candidate, time.Time{}
		}
	}
	return nil, time.Time{}
}

// prefersToWait reports whether a datagram waits for the quickest path, rather than take one that is slower by some
// time. One with a deadline, such as a repair, does not spend much of its time on a slow path.
func (c *Conn) prefersToWait(now, deadline time.Time, slowerBy time.Duration) bool {
	return !deadline.IsZero() && slowerBy > deadline.Sub(now)/8 && !c.holdsOthersUp()
}

// overtakingWait returns how long the next datagram must wait, so as not to pass too many on slower paths.
func (c *Conn) overtakingWait(now time.Time, candidates []multipath.Carrier) time.Duration {
	notBefore := c.overtaking.NotBefore()
	if notBefore.IsZero() || len(candidates) == 0 {
		return 0
	}
	return notBefore.Sub(now) - candidates[0].Delay
}

// noteSent takes each datagram that has left.
func (c *Conn) noteSent(now time.Time, carrier *multipath.Carrier, size int) {
	if c.bonded() {
		c.demand.noteSent(size)
		c.overtaking.Sent(now.Add(carrier.Delay))
	}
}

// holdsOthersUp reports whether the send queue has more than WaitWritable lets in. Its front must then take any
// path, or a source that gives every datagram a deadline would leave the slower ones idle.
func (c *Conn) holdsOthersUp() bool {
	return c.sendQueue.len > 2 && float64(c.sendQueue.size()) > 2*float64(c.rate)*c.lookahead.span().Seconds()
}

// largestSendable returns the size above which a queued datagram has no path, and is dropped.
func (c *Conn) largestSendable() int {
	if c.bonded() {
		return c.session.MaxDatagram()
	}
	return c.primary.flow.MaxDatagram()
}

// limit returns what limits the best of the subflows that carry data.
func (c *Conn) limit(now time.Time) Limit {
	if c.bonded() && len(c.carriers) > 0 {
		return Limit(c.carriers[0].Flow.Limit(now))
	}
	return Limit(c.primary.flow.Limit(now))
}

// status returns the figures of the subflows that carry data, together. The round trips are the longest, since a
// repair must allow for those. A backup is left out of the target, so that an encoder does not grow into it.
func (c *Conn) status(now time.Time) ccid.Status {
	if !c.bonded() || len(c.carriers) == 0 {
		return c.primary.flow.Status(now)
	}
	best := c.carriers[0]
	sum := best.Flow.Status(now)
	for _, carrier := range c.carriers[1:] {
		status := carrier.Flow.Status(now)
		sum.Rate += status.Rate
		sum.RTT = max(sum.RTT, status.RTT)
		sum.LatestRTT = max(sum.LatestRTT, status.LatestRTT)
		sum.Queue = min(sum.Queue, status.Queue)
		if carrier.Backup == best.Backup {
			sum.Target += status.Target
		}
	}
	return sum
}
