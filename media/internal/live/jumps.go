package live

import (
	"cmp"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
)

const (
	// leastJump is the shortest step in the timestamps that is taken for a jump.
	leastJump = 500 * time.Millisecond
	// firstJump stands in for it until a track has shown its frame rate.
	firstJump = 10 * time.Second
)

// A mender closes the jumps in a source's timestamps. The first track to cross a jump settles the offset that
// closes it, and the others take the same as they follow, so they stay in step.
type mender struct {
	tracks  []mendedTrack
	offset  time.Duration // for the latest jump
	highest time.Duration // of any track's PTS, as mended
	lastAt  time.Time
}

type mendedTrack struct {
	offset        time.Duration
	last, highest time.Duration // of the PTS, as mended
	step          time.Duration // the least between two frames, or zero
	lastAt        time.Time     // zero before the first frame
	// floor is where the track had got to when it last crossed a jump. It is set if hasCrossed.
	floor      time.Duration
	hasCrossed bool
}

// reach returns the longest step that is not a jump. B-frames make steps of many frames' length.
func (t *mendedTrack) reach() time.Duration {
	if t.step == 0 {
		return firstJump
	}
	return max(leastJump, (codec.MaxReorder+1)*t.step)
}

// distance returns how far pts is from where the track could have got to in the elapsed time.
func (t *mendedTrack) distance(pts, elapsed time.Duration) time.Duration {
	return max(t.highest-pts, pts-t.highest-elapsed, 0)
}

// mend returns what to add to a frame's times. A step forward is a jump only in a live source: in any other it is
// a pause.
func (m *mender) mend(track int, arrived time.Time, pts time.Duration, isKey, isLive bool) time.Duration {
	t := &m.tracks[track]
	if t.lastAt.IsZero() {
		t.offset = m.offset
		t.last = pts + t.offset
		t.highest = t.last
	} else if isKey || isLive { // stored video at a variable rate may reorder its other frames by any amount
		m.follow(t, arrived, pts, isLive)
	}
	mended := pts + t.offset
	if t.hasCrossed && mended <= t.floor { // the tracks did not end together, and time must still run forward
		t.floor += time.Millisecond
		mended = t.floor
	} else if step := (mended - t.last).Abs(); step > 0 {
		t.step = min(cmp.Or(t.step, step), step)
	}
	t.last = mended
	t.highest = max(t.highest, mended)
	t.lastAt = arrived
	if m.lastAt.IsZero() || mended > m.highest {
		m.highest = mended
		m.lastAt = arrived
	}
	return mended - pts
}

// follow changes a track's offset if a frame is the first after a jump.
func (m *mender) follow(t *mendedTrack, arrived time.Time, pts time.Duration, isLive bool) {
	elapsed, own := arrived.Sub(t.lastAt), pts+t.offset
	if t.offset != m.offset {
		byOwn, byShared := t.distance(own, elapsed), t.distance(pts+m.offset, elapsed)
		hasPaused := own-t.highest > t.reach()
		if byShared <= t.reach() && (byShared < byOwn || byShared == byOwn && hasPaused) {
			t.cross(m.offset)
			return
		}
	}
	jumpsBack := t.highest-own > t.reach()
	jumpsForward := isLive && own-m.highest > arrived.Sub(m.lastAt)+t.reach()
	if !jumpsBack && !jumpsForward {
		return
	}
	step := t.step
	if isLive && elapsed > maxLump { // the source has stopped and started again
		step = elapsed
	}
	m.offset = t.highest + step - pts
	t.cross(m.offset)
}

func (t *mendedTrack) cross(offset time.Duration) {
	t.offset = offset
	t.floor = t.highest
	t.hasCrossed = true
}
