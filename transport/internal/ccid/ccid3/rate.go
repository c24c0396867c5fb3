package ccid3

import (
	"math"
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
)

// rateControl computes the allowed rate, under the names of RFC 5348 §4.
type rateControl struct {
	ceded float64 // the part of X_Bps that belongs to other subflows

	x        ccid.Rate    // the allowed rate; zero until there is data to send
	p        float64      // the loss event rate
	received receiveRates // X_recv_set
	tld      time.Time    // time last doubled

	rtt     time.Duration // R, without the floor; zero before the first sample
	latest  time.Duration // R_sample
	minRTT  time.Duration // the least of all samples
	sqMean  float64       // R_sqmean
	damping float64       // X_inst / X

	s       float64 // mean segment size
	samples float64 // how many segments that mean stands for
	mss     float64 // the largest segment
	ratedS  float64 // the segment size that x was worked out for

	output meter     // of what this end sends
	peak   ccid.Rate // the most that was ever sent in a round trip

	noFeedback time.Time // zero until data is sent
	idle       bool      // nothing was sent since noFeedback was set
	backedOff  bool      // it expired, and no feedback has come since
}

// sizeMemory is the number of segments that s is averaged over (§4.1).
const sizeMemory = 256

// longestHold is how long one datagram may hold the next back, in round trips or in intervals
// between packets of the mean size, whichever are longer. Four round trips are t_RTO (§3.1).
const longestHold = 4

// r is the round-trip time R, but no less than rttFloor.
func (c *rateControl) r() time.Duration {
	if c.rtt == 0 {
		return defaultRTT
	}
	return max(c.rtt, rttFloor)
}

// instant is X_inst (§4.5).
func (c *rateControl) instant() ccid.Rate {
	if c.damping == 0 {
		return c.x
	}
	return max(c.x*ccid.Rate(c.damping), c.minimum())
}

func (c *rateControl) minimum() ccid.Rate { return ccid.Over(c.s, tMBI) }

// initial is initial_rate, which is also recover_rate (§4.2, §4.4).
func (c *rateControl) initial() ccid.Rate {
	if c.rtt == 0 {
		return ccid.Rate(c.mss)
	}
	return ccid.Over(min(4*c.mss, max(2*c.mss, 4380)), c.r())
}

// equation is X_Bps (§3.1), less what is left to other subflows.
func (c *rateControl) equation() ccid.Rate {
	return ccid.Over((1-c.ceded)*c.s*packetsPerRTT(c.p), c.r())
}

// sample takes a round-trip time (§4.3 steps 1 and 2, §4.5).
func (c *rateControl) sample(now time.Time, rtt time.Duration) {
	first := c.rtt == 0
	c.rtt = max(smooth(c.rtt, rtt), time.Microsecond)
	c.latest = rtt
	if first || rtt < c.minRTT {
		c.minRTT = rtt
	}
	root := math.Sqrt(max(rtt, rttFloor).Seconds())
	c.sqMean = smooth(c.sqMean, root)
	// §4.5 would also speed up when the delay falls, but nothing may leave
	// above the allowed rate.
	c.damping = min(1, c.sqMean/root)
	if first {
		c.x = c.initial()
		c.tld = now
	}
}

// noteSize takes the size of a datagram that is about to be sent. The initial rate
// depends on the segment size (§4.2), which only becomes known this way.
func (c *rateControl) noteSize(now time.Time, size int) {
	if float64(size) <= c.mss {
		return
	}
	if c.mss == 0 {
		c.s = float64(size)
		c.ratedS = float64(size)
		c.tld = now
		c.received.replace(now, unlimited)
	}
	c.mss = float64(size)
	if c.p == 0 && !c.backedOff {
		c.x = max(c.x, c.initial())
	}
}

// resize keeps a rate that was worked out for small datagrams from stalling a large one.
//
// TFRC allows a number of packets a second (§4.1), which x holds as bytes at the mean size. After
// a run of empty datagrams that is a few bytes in a round trip, and one full datagram would use up
// many seconds. When that happens the mean starts again from the new size, and the rate in
// packets stays, up to what a new connection would have.
//
// Between two reports ratedS only grows, so a sender that mixes sizes cannot undo the
// nofeedback timer's halving this way.
func (c *rateControl) resize(now time.Time, size int) {
	bytes := float64(size)
	if bytes <= longestHold*c.ratedS || c.x.TimeFor(bytes) <= longestHold*c.r() {
		return
	}
	x := min(c.x*ccid.Rate(bytes/c.ratedS), c.initial())
	c.received.scale(x / c.x)
	c.x = x
	c.s = bytes
	c.ratedS = bytes
	c.samples = 1
	if c.noFeedback.After(now.Add(c.timeout())) {
		c.noFeedback = now.Add(c.timeout())
	}
}

func (c *rateControl) sent(now time.Time, size int) {
	if c.output.startsBucket(now, c.r()) {
		c.measurePeak()
	}
	c.output.add(now, size, c.r())
	c.samples = min(c.samples+1, sizeMemory)
	c.s += (float64(size) - c.s) / c.samples
	if c.noFeedback.IsZero() {
		c.restartNoFeedback(now)
	}
	c.idle = false
}

func (c *rateControl) measurePeak() {
	bytes, _ := c.output.window(c.r())
	c.peak = max(c.peak, ccid.Over(bytes, c.r()))
}

// timeout is RTO (§4.3 step 3). The largest segment stands in for s, so that one
// packet's pacing cannot outlast the timer.
func (c *rateControl) timeout() time.Duration {
	return max(4*c.r(), c.x.TimeFor(2*c.mss), noFeedbackFloor)
}

// restartNoFeedback sets the nofeedback timer.
func (c *rateControl) restartNoFeedback(from time.Time) {
	c.noFeedback = from.Add(c.timeout())
	c.idle = true
}

// feedback is §4.3, steps 4 to 6.
func (c *rateControl) feedback(now time.Time, xRecv ccid.Rate, p float64, newEvent, dataLimited bool) {
	if c.mss == 0 {
		return // no data has been sent, so there is no rate to adjust
	}
	// RFC 5348 takes the receiver's word, but a false one would let a data-limited
	// sender double its rate without end.
	c.measurePeak()
	xRecv = min(xRecv, c.peak)
	dataLimited = dataLimited && xRecv > 0
	// Feedback proves that a packet arrived in its round trip (§6.2), although
	// the first reports a rate of zero.
	xRecv = max(xRecv, ccid.Over(c.s, c.r()))

	var limit ccid.Rate
	switch {
	case dataLimited && (newEvent || p > c.p):
		c.received.scale(0.5)
		limit = c.received.maximize(now, 0.85*xRecv)
	case dataLimited:
		limit = 2 * c.received.maximize(now, xRecv)
	default:
		limit = 2 * c.received.update(now, xRecv, max(2*c.r(), receiveMemoryFloor))
	}

	c.p = p
	c.backedOff = false
	c.ratedS = c.s
	if p > 0 {
		c.x = max(min(c.equation(), limit), c.minimum())
	} else if now.Sub(c.tld) >= c.r() {
		c.x = max(min(2*c.x, limit), c.initial())
		c.tld = now
	}
	c.restartNoFeedback(now)
}

// receiverLimit holds the rate to X_drop, for a receiver that is slow or has dropped
// packets (RFC 4342 §5.2). It never goes under one packet in a round trip.
func (c *rateControl) receiverLimit(now time.Time, xInRecv ccid.Rate, dropped int) {
	if c.mss == 0 {
		return
	}
	packet := ccid.Over(c.s, c.r())
	xDrop := max(xInRecv-ccid.Rate(dropped)*packet, packet)
	c.received.replace(now, xDrop/2)
	c.x = min(c.x, xDrop)
	c.backedOff = true
}

// expire applies every expiry of the nofeedback timer up to now (§4.4). They
// only lower the rate, so they can wait until somebody asks for it: an idle
// connection needs no timer.
func (c *rateControl) expire(now time.Time) {
	for !c.noFeedback.IsZero() && !now.Before(c.noFeedback) {
		xRecv := c.received.max()
		// Being idle does not take a sender below the rate that it could start again with.
		nearRecoverRate := c.p > 0 && xRecv < c.initial() || c.p == 0 && c.x < 2*c.initial()
		if c.idle && nearRecoverRate || c.x <= c.minimum() {
			c.restartNoFeedback(now)
			return
		}
		if c.p == 0 {
			c.x = max(c.x/2, c.minimum())
		} else {
			limit := max(min(xRecv, c.equation()/2), c.minimum())
			c.received.replace(c.noFeedback, limit/2)
			c.x = max(min(c.equation(), limit), c.minimum())
		}
		c.backedOff = c.backedOff || !c.idle
		c.restartNoFeedback(c.noFeedback)
	}
}

// unlimited is the initial member of X_recv_set.
const unlimited = ccid.Rate(math.MaxFloat32)

// receiveRates is X_recv_set, held to three members (§8.2.2).
type receiveRates [3]struct {
	rate ccid.Rate
	at   time.Time
}

func (set *receiveRates) max() ccid.Rate { return max(set[0].rate, set[1].rate, set[2].rate) }

func (set *receiveRates) replace(now time.Time, rate ccid.Rate) {
	*set = receiveRates{{rate, now}}
}

func (set *receiveRates) scale(factor ccid.Rate) {
	for i := range set {
		if set[i].rate != unlimited {
			set[i].rate *= factor
		}
	}
}

// maximize is "Maximize X_recv_set" (§4.3): only the greatest rate stays.
func (set *receiveRates) maximize(now time.Time, rate ccid.Rate) ccid.Rate {
	for _, old := range set {
		if old.rate != unlimited {
			rate = max(rate, old.rate)
		}
	}
	set.replace(now, rate)
	return rate
}

// update is "Update X_recv_set" (§4.3). It returns the greatest rate that is not over maxAge.
func (set *receiveRates) update(now time.Time, rate ccid.Rate, maxAge time.Duration) ccid.Rate {
	least := &set[0]
	for i := range set {
		if now.Sub(set[i].at) > maxAge {
			set[i].rate = 0
		}
		if set[i].rate <= least.rate {
			least = &set[i]
		}
	}
	least.rate = rate
	least.at = now
	return set.max()
}
