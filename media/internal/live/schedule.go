package live

import (
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/internal/rtp/gate"
	"github.com/dccpmedia/dccpmedia/internal/tick"
)

const (
	// maxHeld bounds the frames that wait, in bytes. Each counts for frameCost more than its data.
	maxHeld   = 32 << 20
	frameCost = 256
	// maxAge is how long a live frame is kept while there is no session.
	maxAge = 10 * time.Second
	// keyframePatience is how long the sound waits for the video, where a session starts in mid-stream.
	keyframePatience = 10 * time.Second
	// A paced source that keeps a frame waiting for longer than stall has fallen behind, and its clock is put back.
	stall = 200 * time.Millisecond
	// Lumps that are over longLump apart are spread out, since a path seldom takes so much at once.
	longLump = 750 * time.Millisecond
)

// Options say what is known of a source.
type Options struct {
	// IsVideo has an entry for each track.
	IsVideo []bool
	// Live and Paced say what the source is. With neither, its behaviour decides.
	Live, Paced bool
	// Unpaced has every frame given out at once, and as it came.
	Unpaced bool
}

// A Frame is what a schedule needs to know of one, around a value of its caller's.
type Frame[T any] struct {
	Value    T
	Track    int
	Size     int
	Keyframe bool
	PTS, DTS time.Duration
	// Arrived is when the source gave the frame.
	Arrived time.Time
	// Entered is set by Next, if the source is live.
	Entered time.Time

	number uint64 // in order of arrival
}

// A Schedule holds a source's frames until they enter a session. It outlasts the session, and serves the next.
type Schedule[T any] struct {
	options Options
	judge   judge
	mender  mender

	queues []ring.Ring[Frame[T]] // by track
	gates  []gate.Gate[time.Duration]
	held   int
	added  uint64
	ended  bool

	inSession bool
	keepsAll  bool // the session is lossless
	begun     bool // there has been a session
	discarded bool // since the last session began
	start     start
	// isEarly says that the first session began while the source's first frame could still be on time.
	isEarly bool

	zero      time.Time // when a paced source's DTS zero is due; the next frame sets it if it is zero
	liveSince time.Time
	previous  struct { // the last frame that was taken from the queues
		takenAt, entered time.Time
		dts              time.Duration
	}
}

// start is where a session joins the stream, if not at its beginning.
type start struct {
	at        time.Time // frames that entered earlier are discarded; zero if the session has the whole stream
	hasOrigin bool
	origin    time.Duration // the DTS that the session gets as zero
}

// NewSchedule returns an empty schedule.
func NewSchedule[T any](o Options) *Schedule[T] {
	return &Schedule[T]{
		options: o,
		mender:  mender{tracks: make([]mendedTrack, len(o.IsVideo))},
		queues:  make([]ring.Ring[Frame[T]], len(o.IsVideo)),
		gates:   make([]gate.Gate[time.Duration], len(o.IsVideo)),
	}
}

// AddTrack makes room for a track that the source has gained.
func (s *Schedule[T]) AddTrack(isVideo bool) {
	s.options.IsVideo = append(s.options.IsVideo, isVideo)
	s.mender.tracks = append(s.mender.tracks, mendedTrack{})
	s.queues = append(s.queues, ring.Ring[Frame[T]]{})
	s.gates = append(s.gates, gate.Gate[time.Duration]{})
}

// IsLive reports whether frames now enter as they arrive.
func (s *Schedule[T]) IsLive() bool { return s.options.Live || s.judge.isLive }

// ReadsFreely reports whether the source is read ahead of need: to learn what it is, or since it cannot wait.
func (s *Schedule[T]) ReadsFreely() bool { return s.options.Live || s.isJudged() }

func (s *Schedule[T]) isJudged() bool {
	return !s.options.Live && !s.options.Paced && !s.options.Unpaced
}

// seemsLive spares a live source the delay of being paced until it is judged. Nothing is discarded on such evidence.
func (s *Schedule[T]) seemsLive() bool { return s.isEarly && s.judge.seemsLive() }

func (s *Schedule[T]) mayDiscard() bool { return s.IsLive() && !s.options.Unpaced && !s.keepsAll }

// WantsFrame reports whether to read the source.
func (s *Schedule[T]) WantsFrame() bool {
	if !s.ReadsFreely() {
		return s.inSession && s.held == 0
	}
	return s.held < maxHeld || s.mayDiscard()
}

// Add takes the source's next frame.
func (s *Schedule[T]) Add(f Frame[T]) {
	if s.ReadsFreely() && !s.options.Unpaced {
		isKey := f.Keyframe || !s.options.IsVideo[f.Track]
		if shift := s.mender.mend(f.Track, f.Arrived, f.PTS, isKey, s.IsLive()); shift != 0 {
			f.PTS += shift
			f.DTS = min(f.DTS+shift, f.PTS) // a DTS that was made up does not follow a jump back
		}
	}
	s.added++
	f.number = s.added
	s.queues[f.Track].Push(f)
	s.held += f.Size + frameCost
	if s.isJudged() {
		s.judgeBy(&f)
	}
	for s.mayDiscard() && s.held > 0 && (s.held > maxHeld || f.Arrived.Sub(s.first().At(0).Arrived) > maxAge) {
		s.discard(s.pop(s.first()))
	}
}

func (s *Schedule[T]) judgeBy(f *Frame[T]) {
	wasLive := s.judge.isLive
	s.judge.observe(f.Arrived, f.DTS)
	if s.held >= maxHeld {
		s.judge.restartRun() // a source that is held back only seems to keep pace
	}
	if s.judge.isLive == wasLive {
		return
	}
	s.zero = time.Time{}
	if s.inSession {
		s.liveSince = f.Arrived // the frames that wait are not to be late for having been paced
	}
}

// End says that the source has no more frames.
func (s *Schedule[T]) End() { s.ended = true }

// IsOver reports whether the source has ended, and its frames are gone.
func (s *Schedule[T]) IsOver() bool { return s.ended && s.held == 0 }

// Begin starts a session. Unless it is lossless, it joins the stream where that has got to.
func (s *Schedule[T]) Begin(now time.Time, latency time.Duration, lossless bool) {
	s.inSession = true
	s.keepsAll = lossless
	s.start = start{}
	if s.ended && !s.begun && s.mayDiscard() { // it was over before anyone came, so it is as good as a file
		s.options.Live = false
		s.judge.isLive = false
	}
	oldest := s.first()
	isStale := oldest != nil && now.Sub(oldest.At(0).Arrived) > latency
	s.isEarly = !s.begun && !isStale
	switch {
	case s.options.Unpaced || lossless:
	case s.IsLive() && (s.begun || s.discarded || isStale):
		s.joinAt(s.newestKeyframe(now, latency))
	case s.begun || s.discarded:
		s.joinAt(now)
	}
	s.begun = true
	s.discarded = false
}

// Leave ends the session. The source's clock runs on.
func (s *Schedule[T]) Leave() { s.inSession = false }

func (s *Schedule[T]) joinAt(at time.Time) {
	s.start = start{at: at}
	for i := range s.gates {
		s.gates[i].Shut()
	}
}

// newestKeyframe returns when the video's newest keyframe arrived, if it can still be on time, and otherwise now.
func (s *Schedule[T]) newestKeyframe(now time.Time, latency time.Duration) time.Time {
	track := slices.Index(s.options.IsVideo, true)
	if track < 0 {
		return now
	}
	q := &s.queues[track]
	for i := q.Len() - 1; i >= 0 && now.Sub(q.At(i).Arrived) < latency; i-- {
		if q.At(i).Keyframe {
			return q.At(i).Arrived
		}
	}
	return now
}

// first returns the queue of the next frame, or nil if all are empty.
func (s *Schedule[T]) first() (first *ring.Ring[Frame[T]]) {
	for i := range s.queues {
		if q := &s.queues[i]; q.Len() > 0 && (first == nil || s.precedes(q.At(0), first.At(0))) {
			first = q
		}
	}
	return first
}

func (s *Schedule[T]) precedes(a, b *Frame[T]) bool {
	if s.IsLive() && !s.spreadsLumps() || a.DTS == b.DTS {
		return a.number < b.number
	}
	return a.DTS < b.DTS
}

func (s *Schedule[T]) spreadsLumps() bool { return s.judge.isLive && s.judge.lump > longLump }

func (s *Schedule[T]) pop(q *ring.Ring[Frame[T]]) Frame[T] {
	f := q.Pop()
	s.held -= f.Size + frameCost
	return f
}

func (s *Schedule[T]) discard(f Frame[T]) {
	s.discarded = true
	s.gates[f.Track].Shut()
}

// Next returns the frame that is due. If none is, it returns when one will be, or zero if that is not known.
func (s *Schedule[T]) Next(now time.Time) (_ Frame[T], ok bool, due time.Time) {
	for q := s.first(); q != nil; q = s.first() {
		entered := s.entryOf(now, q.At(0))
		if entered.After(now) {
			return Frame[T]{}, false, entered
		}
		f := s.pop(q)
		s.previous.takenAt = now
		s.previous.entered = entered
		s.previous.dts = f.DTS
		if !s.admits(&f, entered) {
			continue
		}
		f.PTS -= s.start.origin
		f.DTS -= s.start.origin
		if s.IsLive() || s.seemsLive() {
			f.Entered = entered
		}
		return f, true, time.Time{}
	}
	return Frame[T]{}, false, time.Time{}
}

// entryOf returns when the next frame enters.
func (s *Schedule[T]) entryOf(now time.Time, f *Frame[T]) time.Time {
	switch {
	case s.spreadsLumps():
		// They leave a little faster than they came, so that no delay is kept.
		spread := s.previous.entered.Add(share(f.DTS-s.previous.dts, 0.9))
		return tick.Later(tick.Later(f.Arrived, s.liveSince), tick.Earlier(f.Arrived.Add(s.judge.lump), spread))
	case s.IsLive():
		return tick.Later(f.Arrived, s.liveSince)
	case s.seemsLive():
		s.zero = time.Time{}
		return f.Arrived
	case s.options.Unpaced:
		return now
	}
	hasStalled := f.Arrived.Sub(s.previous.takenAt) > stall && f.Arrived.Sub(s.zero.Add(f.DTS)) > stall
	if s.zero.IsZero() {
		s.zero = now.Add(-f.DTS)
	} else if hasStalled {
		s.zero = f.Arrived.Add(-f.DTS)
	}
	return s.zero.Add(f.DTS)
}

// admits reports whether the session gets a frame. One that joins in mid-stream starts with a keyframe at time zero.
func (s *Schedule[T]) admits(f *Frame[T], entered time.Time) bool {
	isVideo := s.options.IsVideo[f.Track]
	switch {
	case entered.Before(s.start.at):
		return false
	case isVideo && !s.gates[f.Track].Admit(f.Keyframe, f.PTS):
		return false
	case s.start.at.IsZero():
		return true
	case s.start.hasOrigin:
		return isVideo || f.PTS >= s.start.origin
	case !isVideo && slices.Contains(s.options.IsVideo, true) && entered.Sub(s.start.at) < keyframePatience:
		return false // a player would hold this sound until the video came, and keep that delay
	default:
		s.start.hasOrigin = true
		s.start.origin = f.DTS
		return true
	}
}
