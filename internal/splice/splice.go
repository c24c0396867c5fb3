// Package splice joins the frames of successive sessions into one time line. Each session's times
// start anywhere, as when an encoder restarts, and a player or a recording needs them to run forward.
package splice

import "time"

const (
	// minGap leaves room for the last frame before a break, and for the reordering of B-frames after it.
	minGap = 200 * time.Millisecond
	// maxGap keeps a step within what 32 bits of a 90 kHz clock can say, in RTP and in MP4.
	maxGap = time.Hour
)

// A Line moves all the tracks of a session by the same amount, so that they stay in step. A break
// lasts as long on the line as it did on the clock, up to an hour. The first session is not moved.
// The zero value is ready. It is not safe for concurrent use.
type Line struct {
	shift  time.Duration
	tracks []track

	latest   time.Duration // the greatest time that was given out
	latestAt time.Time     // when the last frame came; zero before the first
	isBroken bool          // no frame has come since the break
}

type track struct {
	latest   time.Duration
	hasBegun bool
	isBroken bool
}

// Break says that the frames from now on are another session's.
func (l *Line) Break() {
	l.isBroken = !l.latestAt.IsZero()
	for i := range l.tracks {
		l.tracks[i].isBroken = l.tracks[i].hasBegun
	}
}

// Place takes the next frame of track i, which came at now, and returns its time on the line.
func (l *Line) Place(now time.Time, i int, pts time.Duration) time.Duration {
	for len(l.tracks) <= i {
		l.tracks = append(l.tracks, track{})
	}
	t := &l.tracks[i]
	if l.isBroken {
		gap := min(max(now.Sub(l.latestAt), minGap), maxGap)
		l.shift = l.latest + gap - pts
		l.isBroken = false
	}
	if t.isBroken { // it may start well before the track whose frame came first
		l.shift = max(l.shift, t.latest+minGap-pts)
		t.isBroken = false
	}

	pts += l.shift
	if !t.hasBegun || pts > t.latest {
		t.latest = pts
	}
	if l.latestAt.IsZero() || pts > l.latest {
		l.latest = pts
	}
	t.hasBegun = true
	l.latestAt = now
	return pts
}
