package ts

import (
	"cmp"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec/nal"
)

// pictureTimes works out the times of pictures that have no stamp, as all but the first in a PES packet do.
// They are decoded at an even pace, and shown in the order of their picture order counts.
type pictureTimes struct {
	running bool          // a picture has had a stamp
	stamped time.Duration // the DTS of the last such
	since   int           // how many pictures have followed that one
	latest  time.Duration // the greatest PTS

	// The PTS and the count of a picture since the counts last restarted.
	anchor      time.Duration
	anchorCount int64

	// What the stamps have shown, or zero.
	perFrame, perCount time.Duration
}

// complete takes the pictures in order, and sets the times of one that has none. It fails before the first stamp.
func (t *pictureTimes) complete(p *picture, syntax nal.Syntax) bool {
	if !p.stamped && !t.running {
		return false
	}
	t.since++
	if p.stamped {
		t.learn(p)
	} else {
		t.infer(p, syntax)
	}
	if p.stamped || p.place.Restart {
		t.anchor = p.PTS
		t.anchorCount = p.place.Count
	}
	t.latest = max(t.latest, p.PTS)
	return true
}

func (t *pictureTimes) learn(p *picture) {
	if t.running {
		t.perFrame = (p.DTS - t.stamped) / time.Duration(t.since)
	} else {
		t.latest = p.PTS
	}
	if counts := p.place.Count - t.anchorCount; t.running && p.known && !p.place.Restart && counts != 0 {
		t.perCount = max((p.PTS-t.anchor)/time.Duration(counts), 0)
	}
	t.running = true
	t.stamped = p.DTS
	t.since = 0
}

func (t *pictureTimes) infer(p *picture, syntax nal.Syntax) {
	const usualFrameTime = time.Second / 25
	var stated time.Duration
	if rate := p.place.Rate; rate >= 1 && rate <= 1000 {
		stated = time.Duration(float64(time.Second) / rate)
	}
	perFrame := cmp.Or(t.perFrame, stated, usualFrameTime)
	p.DTS = t.stamped + time.Duration(t.since)*perFrame
	if !p.known || p.place.Restart || p.place.Reorder == 0 {
		p.PTS = t.latest + perFrame
		return
	}
	usualPerCount := perFrame
	if syntax == nal.H264 { // it counts fields
		usualPerCount /= 2
	}
	p.PTS = t.anchor + time.Duration(p.place.Count-t.anchorCount)*cmp.Or(t.perCount, usualPerCount)
}
