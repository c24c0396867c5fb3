package container

import "time"

// latestStart allows for the delay that a muxer puts before the first frame, such as ffmpeg's 1.4 s in MPEG-TS.
const latestStart = 2 * time.Second

// Origin returns what to take off the times of a stream that first shows something at the given time. A stream
// that starts late, or before zero, runs on some other clock, and is moved to zero. Otherwise a recording of it
// would begin with a long gap, or hide its frames.
func Origin(first time.Duration) time.Duration {
	// An encoder's priming may come just before zero.
	const earliestStart = -100 * time.Millisecond
	if first >= earliestStart && first <= latestStart {
		return 0
	}
	return first
}
