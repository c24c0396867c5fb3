package codec

import (
	"fmt"
	"time"
)

// A StartWatch notices live video that goes on and on with no place where decoding can start. The zero value is
// ready.
type StartWatch struct {
	since  time.Time // the first frame since the last keyframe
	latest time.Time // when the latest frame came
	warned bool
}

// Observe takes each frame as it arrives. Once at most, it returns a warning about the track, counted from one.
func (w *StartWatch) Observe(now time.Time, isKey bool, track int, c Codec) (warning string) {
	const (
		patience = 10 * time.Second
		margin   = 250 * time.Millisecond // many encoders have exactly that long between keyframes
		// An input that falls silent is not the encoder's choice of keyframes, so only this much of a pause counts.
		longestPause = 2 * time.Second
	)
	w.since = w.since.Add(max(now.Sub(w.latest)-longestPause, 0))
	isFirst := w.latest.IsZero()
	w.latest = now
	if isKey || isFirst {
		w.since = now
	}
	if w.warned || now.Sub(w.since) <= patience+margin {
		return ""
	}
	w.warned = true
	return fmt.Sprintf("track %d (%s) has had no keyframe or recovery point for %v, so a viewer who joins or "+
		"loses a frame sees nothing; have the encoder send one every second or two", track, c, patience)
}
