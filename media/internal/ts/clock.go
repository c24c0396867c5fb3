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
	latest timing // of any stream
}

// timing pairs a stream's last timestamp with its place on the time line.
type timing struct {
	set      bool
	stamp    int64
	position int64         // in ticks
	step     time.Duration // from the one before
}

// wrapped returns the difference of two timestamps of 33 bits.
func wrapped(d int64) int64 { return d << 31 >> 31 }

func (t *timing) follow(stamp int64) int64 { return t.position + wrapped(stamp-t.stamp) }

func ticks(d time.Duration) int64 { return tick.Count(d, codec.VideoClock) }

// place returns the time of a stream's next DTS.
func (c *clock) place(t *timing, stamp int64) time.Duration {
	plausible := func(position int64) bool {
		return position >= t.position && position-max(t.position, c.latest.position) <= ticks(longestStep)
	}
	position := t.follow(stamp)
	switch shared := c.latest.follow(stamp); {
	case !c.latest.set:
		position = wrapped(stamp)
	case !t.set:
		position = shared
	case plausible(position):
		t.step = tick.Duration(position-t.position, codec.VideoClock)
	case plausible(shared): // another stream has crossed the splice
		position = shared
	default:
		position = max(t.position+ticks(t.step), c.latest.position)
	}
	t.set = true
	t.stamp = stamp
	t.position = position
	c.latest = *t
	return tick.Duration(position, codec.VideoClock)
}
