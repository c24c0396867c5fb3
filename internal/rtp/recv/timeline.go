package recv

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
	"github.com/dccpmedia/dccpmedia/internal/tick"
)

// A Timeline gives the frames of one peer's streams their presentation times. RTP timestamps start anywhere,
// so it places each stream, at its first frame, by the best that is known:
//
//   - the sender's own PTS, where this project's addition to its report gives that;
//   - else the sender's clock, by its report (RFC 3550 §6.4.1), with the first stream to be placed at zero;
//   - else the time of arrival.
//
// The zero value is ready. It and its Clocks are not safe for concurrent use.
type Timeline struct {
	// MaxSkew, unless it is zero, is how far a report may put a stream from where its arrival would. Beyond
	// that, the streams are taken to come from senders with different clocks.
	MaxSkew time.Duration
	// Glide is for senders whose first reports come long after their first frames, as browsers' do. Streams
	// start by their arrival. Once there are reports, the others glide into step with the first audio stream,
	// which is left alone because a change would be heard.
	Glide bool

	arrivalZero time.Time // when the first frame arrived
	senderZero  uint64    // PTS zero by the sender's clock, in NTP's form, or zero if no report has told
	lead        *Clock    // the stream that the others glide towards
}

// A Clock is one stream's place on a Timeline.
type Clock struct {
	line  *Timeline
	rate  uint32
	audio bool

	placed        bool
	hasSendersPTS bool          // it was placed by that
	offset        int64         // added to a timestamp, it gives the PTS in ticks
	glided        time.Duration // added to that
	latest        int64         // the timestamp of the latest frame
	report        SenderReport  // the latest
}

// NewClock returns the clock of a further stream, or of one that has restarted.
func (t *Timeline) NewClock(rate uint32, audio bool) *Clock {
	return &Clock{line: t, rate: rate, audio: audio}
}

// SetReport gives the clock its sender's latest report, if there is one.
func (c *Clock) SetReport(report SenderReport) {
	if report.Arrival.IsZero() {
		return
	}
	c.report = report
	if c.audio && c.line.lead == nil {
		c.line.lead = c
	}
}

// PTS takes the stream's frames in order.
func (c *Clock) PTS(f *Frame) time.Duration {
	if !c.placed {
		c.placed = true
		c.latest = f.Timestamp
		c.offset = c.firstPosition(f) - f.Timestamp
		c.hasSendersPTS = c.report.Start != nil
	}
	c.followRestart(f)
	step := tick.Duration(f.Timestamp-c.latest, c.rate)
	c.latest = f.Timestamp
	if c.line.Glide {
		c.glide(step)
	}
	return c.at(f.Timestamp)
}

// followRestart places the stream anew by the sender's own PTS, once a report is near the frame. That changes
// nothing unless the PTS has jumped by more than the 32 bits of a timestamp can tell.
func (c *Clock) followRestart(f *Frame) {
	const near = time.Minute
	if c.hasSendersPTS && c.report.Start != nil && tick.Duration(c.sinceReport(f), c.rate).Abs() < near {
		c.offset = c.firstPosition(f) - f.Timestamp
	}
}

// sinceReport returns how many ticks a frame is after the latest report.
func (c *Clock) sinceReport(f *Frame) int64 {
	return f.Timestamp - rtpwire.ExtendTimestamp(c.report.Timestamp, f.Timestamp)
}

func (c *Clock) at(timestamp int64) time.Duration {
	return tick.Duration(timestamp+c.offset, c.rate) + c.glided
}

// firstPosition returns the PTS of the stream's first frame, in ticks.
func (c *Clock) firstPosition(f *Frame) int64 {
	line, report := c.line, &c.report
	sinceReport := c.sinceReport(f)
	if report.Start != nil {
		return report.Start.Position + sinceReport
	}

	if line.arrivalZero.IsZero() {
		line.arrivalZero = f.Arrival
	}
	byArrival := tick.Count(f.Arrival.Sub(line.arrivalZero), c.rate)
	if line.Glide {
		return max(byArrival, 0)
	}
	if report.Arrival.IsZero() {
		return byArrival
	}

	if line.senderZero == 0 {
		line.senderZero = report.NTPTime + uint64(tick.Rescale(sinceReport-byArrival, int64(c.rate), 1<<32))
	}
	byReport := tick.Count(tick.NTPSince(report.NTPTime, line.senderZero), c.rate) + sinceReport
	if line.MaxSkew > 0 && tick.Duration(byReport-byArrival, c.rate).Abs() >= line.MaxSkew {
		return byArrival
	}
	return byReport
}

const (
	// A stream that glides runs at most one part in glideRatio fast or slow.
	glideRatio = 8
	// inStep keeps the rounding in reports from moving a stream.
	inStep = 2 * time.Millisecond
)

// glide moves the stream towards the lead, by as much as a step forward in time allows.
func (c *Clock) glide(step time.Duration) {
	lead := c.line.lead
	if lead == nil || !lead.placed || c.report.Arrival.IsZero() {
		return
	}
	// The two reports are this far apart by the sender's clock, and should be on the time line too.
	want := tick.NTPSince(c.report.NTPTime, lead.report.NTPTime)
	early := want - (c.reportPTS() - lead.reportPTS())
	if early.Abs() > inStep {
		most := max(step, 0) / glideRatio
		c.glided += min(max(early, -most), most)
	}
}

// reportPTS returns where the latest report falls on the time line.
func (c *Clock) reportPTS() time.Duration {
	return c.at(rtpwire.ExtendTimestamp(c.report.Timestamp, c.latest))
}
