package gateway

import (
	"sync"
	"time"

	"github.com/pion/rtcp"

	"github.com/dccpmedia/dccpmedia/internal/tick"
)

// A timeline ties the tracks of one WebRTC peer to each other. The zero value is ready.
//
// Tracks that arrive begin where their first packet's arrival puts them, since a browser's
// first sender report can be seconds away. Once reports say how they belong together
// (RFC 3550 §6.4.1), the others glide into step with the first audio track, which is left
// alone because a change would be heard.
type timeline struct {
	mu       sync.Mutex
	began    time.Time // when the first packet arrived
	lead     *trackClock
	sentZero time.Time // when PTS zero is, for tracks that leave
}

// trackClock turns the RTP timestamps of a track that arrives into presentation times.
type trackClock struct {
	line  *timeline
	rate  uint32
	audio bool

	placed    bool
	timestamp uint32 // the latest
	ticks     int64  // from the first to the latest
	offset    time.Duration
	report    *rtcp.SenderReport
}

const (
	// A track that glides runs at most one part in glideRatio fast or slow.
	glideRatio = 8
	// closeEnough keeps the rounding in reports from moving a track.
	closeEnough = 2 * time.Millisecond
)

func (c *trackClock) hear(report *rtcp.SenderReport) {
	c.line.mu.Lock()
	defer c.line.mu.Unlock()
	if c.report = report; c.audio && c.line.lead == nil {
		c.line.lead = c
	}
}

// zero returns when PTS zero is by the sender's clock, as this track now stands.
func (c *trackClock) zero() time.Time {
	ticks := c.ticks + int64(int32(c.report.RTPTime-c.timestamp))
	return tick.FromNTP(c.report.NTPTime).Add(-c.offset - tick.Duration(ticks, c.rate))
}

func (c *trackClock) place(arrived time.Time, timestamp uint32) time.Duration {
	line := c.line
	line.mu.Lock()
	defer line.mu.Unlock()
	if line.began.IsZero() {
		line.began = arrived
	}
	if !c.placed {
		c.placed, c.timestamp, c.offset = true, timestamp, max(arrived.Sub(line.began), 0)
	}
	step := int64(int32(timestamp - c.timestamp))
	c.timestamp, c.ticks = timestamp, c.ticks+step
	if lead := line.lead; lead != nil && lead.placed && c.report != nil {
		if apart, most := c.zero().Sub(lead.zero()), tick.Duration(max(step, 0), c.rate)/glideRatio; apart.Abs() > closeEnough {
			c.offset += max(min(apart, most), -most)
		}
	}
	return c.offset + tick.Duration(c.ticks, c.rate)
}

// sending returns the PTS that belongs to now, for the sender reports of all tracks that
// leave. The first frame to leave settles it.
func (line *timeline) sending(now time.Time, pts time.Duration) time.Duration {
	line.mu.Lock()
	defer line.mu.Unlock()
	if line.sentZero.IsZero() {
		line.sentZero = now.Add(-pts)
	}
	return now.Sub(line.sentZero)
}
