package ts

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/tick"
)

// A longer step than this, or any back, is a splice.
const longestStep = 10 * time.Second

// clock turns timestamps, which wrap and jump, into a time line that runs on.
type clock struct {
	latest timing // of any stream that has crossed the last splice
}

// timing pairs a stream's last timestamp with its place on the time line.
type timing struct {
	set      bool
	stamp    int64
	position int64         // in ticks
	step     time.Duration // to the next, as far as is known
	splices  int           // how many it has crossed
	isLate   bool          // a later table has added the stream
}

// wrapped returns the difference of two timestamps of 33 bits.
func wrapped(d int64) int64 { return d << 31 >> 31 }

func (t *timing) follow(stamp int64) int64 { return t.position + wrapped(stamp-t.stamp) }

// expect says when the stream's next frame is due.
func (t *timing) expect(next time.Duration) {
	t.step = next - tick.Duration(t.position, codec.VideoClock)
}

func ticks(d time.Duration) int64 { return tick.Count(d, codec.VideoClock) }

// isNearer reports whether position a is nearer than b to where the streams have got.
func (c *clock) isNearer(a, b int64) bool {
	return max(a-c.latest.position, c.latest.position-a) < max(b-c.latest.position, c.latest.position-b)
}

// isNear reports whether a position is no further from where the streams have got than a muxer would put it.
func (c *clock) isNear(position int64) bool {
	const furthest = time.Second
	return max(position-c.latest.position, c.latest.position-position) <= ticks(furthest)
}

// place returns the time of a stream's next DTS.
func (c *clock) place(t *timing, stamp int64) time.Duration {
	plausible := func(position int64) bool {
		return position >= t.position && position-max(t.position, c.latest.position) <= ticks(longestStep)
	}
	position, crosses := t.follow(stamp), true
	switch shared := c.latest.follow(stamp); {
	case !c.latest.set:
		position = wrapped(stamp)
	case !t.set && (!t.isLate || c.isNear(shared)):
		position = shared
	case !t.set: // it has come with a splice, and is the first to cross it
		position = c.latest.position
		c.latest.splices++
	case t.splices != c.latest.splices && plausible(shared) && c.isNearer(shared, position):
		position = shared // another stream has crossed the splice
	case plausible(position):
		crosses = false
		t.step = tick.Duration(position-t.position, codec.VideoClock)
	case plausible(shared):
		position = shared
	default:
		position = max(t.position+ticks(t.step), c.latest.position)
		c.latest.splices++
	}
	if crosses {
		t.splices = c.latest.splices
	}
	t.set = true
	t.stamp = stamp
	t.position = position
	if t.splices == c.latest.splices {
		c.latest = *t
	}
	return tick.Duration(position, codec.VideoClock)
}
