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

// Rebase returns r, moved to zero if its first frame comes late.
func Rebase(r Reader) Reader { return &rebased{Reader: r} }

type rebased struct {
	Reader
	begun  bool
	origin time.Duration
}

func (r *rebased) Read() (Frame, error) {
	f, err := r.Reader.Read()
	if err != nil {
		return f, err
	}
	if !r.begun {
		r.begun = true
		r.origin = max(Origin(f.DTS), 0)
	}
	f.PTS -= r.origin
	f.DTS -= r.origin
	return f, nil
}
