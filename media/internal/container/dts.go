package container

import (
	"slices"

	"github.com/dccpmedia/dccpmedia/internal/codec"
)

// DecodeClock works out decoding times, which RTP does not carry, from
// presentation times in decoding order. The n-th frame is decoded when the frame
// that is depth places before it in presentation order is shown.
type DecodeClock struct {
	waiting []int64 // the greatest times so far, in order; their number is the depth
	last    int64
}

// NewDecodeClock starts from the first frames of a track. depth is the most that
// the stream says it reorders; the frames themselves may show more.
func NewDecodeClock(first []int64, depth int) *DecodeClock {
	for i, pts := range first {
		var overtaken int
		for _, earlier := range first[max(0, i-codec.MaxReorder):i] {
			if earlier > pts {
				overtaken++
			}
		}
		depth = max(depth, overtaken)
	}
	sorted, step := slices.Sorted(slices.Values(first)), int64(1)
	if len(sorted) > 1 {
		step = max(sorted[1]-sorted[0], 1)
	}
	// Frames from before the first are made up, at its spacing.
	c := &DecodeClock{}
	for n := int64(min(depth, codec.MaxReorder)); n > 0; n-- {
		c.waiting = append(c.waiting, sorted[0]-n*step)
	}
	c.last = sorted[0] - int64(len(c.waiting))*step - 1
	return c
}

// Next returns the decoding time of the next frame. They always rise.
func (c *DecodeClock) Next(pts int64) int64 {
	i, _ := slices.BinarySearch(c.waiting, pts)
	c.waiting = slices.Insert(c.waiting, i, pts)
	if pts < c.last && len(c.waiting) <= codec.MaxReorder {
		// The stream reorders more than it did, so hold one more back from now on.
		c.last++
		return c.last
	}
	c.last = max(c.waiting[0], c.last+1)
	c.waiting = c.waiting[1:]
	return c.last
}
