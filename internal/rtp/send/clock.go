package send

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
	"github.com/dccpmedia/dccpmedia/internal/tick"
)

// This file relates a source's timestamps to the clock. They may run fast or slow, and may jump.

// A Timeline says when position zero of a source's timestamps is, for sender reports. One serves all the streams
// that an end writes frames to, and so keeps them in step. The zero value is ready.
type Timeline struct {
	zero     time.Time
	lastAt   time.Time
	lastPTS  time.Duration
	meanLead time.Duration // how far the timestamps have lately been ahead of the clock
}

const (
	// maxDrift is the share by which a source's clock may be fast or slow, and still be followed.
	maxDrift = 0.05
	// The lead is averaged over leadSmoothing, and left alone within leadTolerance. So neither jitter nor the
	// order of B-frames moves the time line.
	leadSmoothing = 2 * time.Second
	leadTolerance = 10 * time.Millisecond
	// A step of over restartStep is a new start. Shorter ones may be streams that are written far apart.
	restartStep = 10 * time.Second
)

// Zero returns when PTS zero is, given a frame that is being written now.
func (t *Timeline) Zero(now time.Time, pts time.Duration) time.Time {
	elapsed, step := now.Sub(t.lastAt), pts-t.lastPTS
	t.lastAt = now
	t.lastPTS = pts
	lead := t.zero.Add(pts).Sub(now)
	if t.zero.IsZero() || step.Abs() > restartStep && lead.Abs() > restartStep {
		t.zero = now.Add(-pts)
		t.meanLead = 0
		return t.zero
	}

	elapsed = min(elapsed, leadSmoothing/8) // the first frame after a stall must not count for all of it
	t.meanLead += scale(lead-t.meanLead, elapsed.Seconds()/leadSmoothing.Seconds())
	excess := t.meanLead - clamp(t.meanLead, leadTolerance)
	correction := clamp(excess, scale(elapsed, maxDrift))
	t.zero = t.zero.Add(-correction)
	t.meanLead -= correction
	return t.zero
}

func scale(d time.Duration, factor float64) time.Duration { return time.Duration(float64(d) * factor) }

func clamp(d, limit time.Duration) time.Duration { return min(max(d, -limit), limit) }

// packetClock is the Timeline of a stream whose application writes its own RTP timestamps.
type packetClock struct {
	line          Timeline
	first, latest int64
}

// follow takes a packet's timestamp, and returns the stream's first one with its time.
func (c *packetClock) follow(now time.Time, timestamp, rate uint32) (first uint32, at time.Time) {
	if c.line.zero.IsZero() {
		c.first = int64(timestamp)
		c.latest = c.first
	}
	c.latest = rtpwire.ExtendTimestamp(timestamp, c.latest)
	return uint32(c.first), c.line.Zero(now, tick.Duration(c.latest-c.first, rate))
}

// entryClock works out when a frame enters, for an application that does not say. A live source's frame enters
// when it is written. A file may be written ahead of time, and its frame enters at its play time.
type entryClock struct {
	started   bool
	writtenAt time.Time
	highest   time.Duration // of the PTS
	ahead     time.Duration // of the clock, at the highest PTS
	// stepped says that the last step was large. Two such in a row are a slide show, and not a jump.
	stepped bool
	// blocked says that the application has waited for room, so the time since its last write was not its own.
	blocked bool
}

const (
	// A live source may be this far ahead, through B-frames and uneven writes.
	liveLead = 200 * time.Millisecond
	// A step in the PTS of over largeStep, beyond the time that has passed, is a jump.
	largeStep = time.Second
)

// enter returns the entry time of a frame that is being written now. zero is that of the Timeline.
func (c *entryClock) enter(now time.Time, pts time.Duration, zero time.Time) time.Time {
	if !c.started {
		*c = entryClock{started: true, writtenAt: now, highest: pts, ahead: zero.Add(pts).Sub(now)}
	}
	elapsed, step := now.Sub(c.writtenAt), pts-c.highest
	isLarge := step-elapsed > largeStep
	switch {
	case isLarge && !c.stepped, step < -largeStep:
		c.highest = pts
	case c.ahead > 0 && !c.blocked:
		c.advance(step, scale(elapsed, 1+maxDrift)) // a fast clock builds up no lead
	default:
		c.advance(step, elapsed)
	}
	c.writtenAt = now
	c.stepped = isLarge
	c.blocked = false
	if c.ahead <= liveLead {
		return now
	}
	return now.Add(c.ahead)
}

func (c *entryClock) advance(step, elapsed time.Duration) {
	step = max(step, 0)
	c.highest += step
	c.ahead += step - elapsed
}
