package gateway

import "time"

// replayAge is how old the last keyframe may be for any new subscriber to start from it. It
// covers a subscriber's handshake, and keeps the burst and the added delay small.
const replayAge = time.Second

// The bounds on what a stream keeps for subscribers that can catch up from an older keyframe.
const (
	maxReplayAge    = 20 * time.Second
	maxReplayFrames = 4096
	maxReplayBytes  = maxQueuedBytes / 2
)

// replay is the frames from the latest keyframe on, for as long as they are within the bounds.
type replay struct {
	frames      []*frame  // nil while it waits for the next keyframe
	size        int       // of the frames, in bytes
	since       time.Time // when the first of them arrived
	hasKeyframe bool
	fromStart   bool // the frames begin where the stream does
}

// add keeps a frame. key says that it is a keyframe of the stream's first video track.
func (r *replay) add(now time.Time, f *frame, key bool) {
	switch {
	case r.since.IsZero():
		*r = replay{since: now, fromStart: true}
	case key && (r.hasKeyframe || r.frames == nil): // the first keyframe keeps the sound that came before it
		*r = replay{since: now}
	case r.frames == nil:
		return
	}
	r.frames = append(r.frames, f)
	r.size += len(f.Data)
	r.hasKeyframe = r.hasKeyframe || key
	if r.isStale(now, true) || len(r.frames) > maxReplayFrames || r.size > maxReplayBytes {
		r.frames = nil
		r.fromStart = false
	}
}

// isStale reports whether the frames are too old to start from. Old sound alone is of no use to anybody.
func (r *replay) isStale(now time.Time, canCatchUp bool) bool {
	if canCatchUp && r.hasKeyframe {
		return now.Sub(r.since) > maxReplayAge
	}
	return now.Sub(r.since) > replayAge
}

// A lateStart is how a subscriber starts when the last keyframe is older than replayAge.
type lateStart int

const (
	// atNextKeyframe suits a recording, whose times must be true and whose path may be narrow.
	atNextKeyframe lateStart = iota
	// inABurst gives all that was kept at once. It suits a reader that can skip ahead by itself.
	inABurst
	// byFastForward suits a player that follows the timestamps, as WebRTC's does.
	byFastForward
)

// A fast-forward runs at least this many times as fast as the stream, and faster if it would take over
// fastForwardTime.
const (
	fastForwardSpeed = 4
	fastForwardTime  = 3 * time.Second
)

// A fastForward shows the pictures since an old keyframe in quick motion, until they meet the live ones. The sound
// is live from the start. Times here count from that keyframe.
type fastForward struct {
	began time.Time
	lag   time.Duration // of the keyframe, behind the live picture
	speed float64
}

func newFastForward(now time.Time, lag time.Duration) *fastForward {
	// The live picture moves on meanwhile, which takes one from the speed at which the gap closes.
	return &fastForward{began: now, lag: lag, speed: max(fastForwardSpeed, 1+float64(lag)/float64(fastForwardTime))}
}

// live returns the new time of a frame that is not sped up.
func (ff *fastForward) live(pts time.Duration) time.Duration { return pts - ff.lag }

// picture returns the new time of a picture. It keeps their order, which B-frames depend on.
func (ff *fastForward) picture(pts time.Duration) time.Duration {
	return max(time.Duration(float64(pts)/ff.speed), ff.live(pts))
}

// wait returns how long a picture must wait, so that it does not leave in a burst. Live ones never do.
func (ff *fastForward) wait(now time.Time, pts time.Duration) time.Duration {
	if ff.picture(pts) == ff.live(pts) {
		return 0
	}
	return ff.began.Add(ff.picture(pts)).Sub(now)
}
