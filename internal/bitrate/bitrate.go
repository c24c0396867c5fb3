// Package bitrate tells an encoder what to aim for on a DCCP connection.
//
// TFRC slows down only for loss, so a source that sends all that it may fills the
// bottleneck's queue. The target stays under the allowed rate, by as much as keeps that
// queue short. Beside a flow that fills the queue anyway this would only starve the
// source, and the target is then the allowed rate.
//
// The live CCID has a target of its own, which takes the place of all that.
package bitrate

import (
	"math"
	"time"
)

// A Controller follows one connection. Its zero value is ready.
type Controller struct {
	path     path
	at       time.Time
	rate     float64 // bits of datagrams a second
	capacity float64 // what the path delivered when it was last full
	drain    float64 // the rate while the queue is let run empty, and else zero
	changes  uint64  // of path
	// backlog is what waits at the sender, in bits.
	backlog float64
	queue   time.Duration

	congested bool      // a queue has been seen
	busyAt    time.Time // when there last was one
	shortAt   time.Time // when it last was not long
	filledAt  time.Time // when it last was not empty
	competing bool
	testAt    time.Time // when to find out if the other flow has left
}

const (
	// drainTime is how soon the queue should be back at its aim.
	drainTime = 400 * time.Millisecond
	// A queue that stays over longQueue for patience, while the rate falls, is
	// somebody else's.
	longQueue = 50 * time.Millisecond
	patience  = 2 * time.Second
	// While competing, the rate is halved for testTime in each testInterval.
	testTime     = time.Second
	testInterval = 20 * time.Second

	// Growth is by these powers of e a second: just after a queue, and at most.
	slowGrowth, fastGrowth = 0.1, 1.2

	minRate = 30e3
	// startRate stands in until the transport has allowed a rate.
	startRate = 500e3
)

// An Observation is the present state of a connection, and of the encoder's data on it.
type Observation struct {
	// These are the transport's statistics of the same names.
	AllowedRate              float64
	LatestRTT                time.Duration
	BytesSent, DatagramsSent uint64
	PacketsReceived, Lost    uint64
	PathChanges              uint64
	TargetRate               float64
	QueueDelay               time.Duration

	PayloadSent uint64 // the encoder's bytes among BytesSent
	Backlog     int    // its bytes that wait to be sent
}

// Observe should be called about every 10 ms while there is traffic.
func (c *Controller) Observe(now time.Time, stats *Observation) {
	if stats.AllowedRate == 0 {
		return
	}
	if stats.PathChanges != c.changes { // nothing that is known holds for the new path
		*c = Controller{changes: stats.PathChanges}
	}
	if c.at.IsZero() {
		c.at = now
		c.busyAt = now
		c.shortAt = now
		c.rate = startRate
	}
	elapsed := min(now.Sub(c.at), 100*time.Millisecond).Seconds()
	c.at = now
	c.backlog = 8 * float64(stats.Backlog)
	p := &c.path
	p.observe(now, stats)
	if stats.TargetRate > 0 {
		c.rate = stats.TargetRate
		c.queue = stats.QueueDelay
		return
	}
	c.queue = p.queue()
	c.chooseMode(now)

	switch queue, aim := p.queue(), c.aim(); {
	case c.competing && now.Before(c.testAt):
		c.rate = stats.AllowedRate
		c.capacity = min(p.delivered, stats.AllowedRate)
	case c.competing:
		c.rate = c.capacity / 2
	case c.congested && now.Sub(c.busyAt) < testTime && now.Sub(now.Truncate(testInterval)) < testTime/2:
		// Let the queue run empty, or it would in time be taken for the path's own delay.
		if c.drain == 0 {
			c.drain = 0.8 * c.rate
		}
		c.rate = min(c.drain, max(p.delivered, minRate))
	case c.drain > 0:
		c.rate /= 0.85
		c.drain = 0
	case queue < aim/2:
		growth := fastGrowth
		if c.congested {
			growth = min(slowGrowth+now.Sub(c.busyAt).Seconds()/2, fastGrowth)
		}
		c.rate = max(c.rate*math.Exp(growth*elapsed), p.delivered)
		c.capacity = 0
	case p.delivered > 0:
		c.congested = true
		c.busyAt = now
		// Under a long queue, a path that keeps up says nothing of its capacity, and
		// cutting again on its word would only give way to another flow.
		if queue < longQueue || p.overloaded || p.delivered > c.capacity {
			c.capacity = p.delivered
		}
		c.rate = c.capacity * max(1+float64(aim-queue)/float64(max(drainTime, 3*p.base())), 0.5)
	}
	c.rate = max(c.rate, minRate)
	if c.congested {
		c.rate = min(c.rate, 2*stats.AllowedRate)
	} else {
		c.rate = min(c.rate, max(2*stats.AllowedRate, startRate))
	}
}

// aim is the queueing delay to hold. It is longer for a slower flow, which is what
// brings flows that share a queue to equal rates.
func (c *Controller) aim() time.Duration {
	const least, most, bits = 8 * time.Millisecond, 35 * time.Millisecond, 16e3
	return min(least+time.Duration(bits/c.rate*float64(time.Second)), most)
}

func (c *Controller) chooseMode(now time.Time) {
	queue := c.path.queue()
	if queue < longQueue {
		c.shortAt = now
	}
	if queue > longQueue/4 {
		c.filledAt = now
	}
	switch {
	case !c.competing && now.Sub(c.shortAt) > max(patience, 8*c.path.base()):
		c.competing = true
		c.testAt = nextTest(now)
	case c.competing && now.Sub(c.filledAt) > patience: // TCP would have filled it again
		c.competing = false
		c.busyAt = now
	case c.competing && c.filledAt.Sub(c.testAt) > testTime:
		c.testAt = nextTest(now)
	}
}

// nextTest goes by the wall clock, so that flows which each take the others for TCP
// find out together.
func nextTest(now time.Time) time.Time {
	return now.Add(now.Add(testInterval * 5 / 4).Truncate(testInterval).Sub(now))
}

// Target returns the bits of payload a second to aim for.
func (c *Controller) Target() float64 {
	if c.at.IsZero() {
		return startRate
	}
	// What the next frames will find waiting is not a backlog yet.
	const usualWait = 0.05
	rate := min(c.rate, c.path.allowed)
	excess := max(c.backlog-usualWait*rate, 0)
	return max(rate-c.path.overhead-excess, rate/4)
}

// Queue returns the delay that the path has beyond its least.
func (c *Controller) Queue() time.Duration { return c.queue }
