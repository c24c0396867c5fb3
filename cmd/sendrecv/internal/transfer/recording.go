package transfer

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/internal/splice"
	"github.com/dccpmedia/dccpmedia/media"
)

// maxHeldFrames bounds the sound that waits for a later session's first keyframe. It is some ten seconds.
const maxHeldFrames = 500

// maxAheadFrames bounds the sound that waits for the video. Without deadlines it can be far ahead.
const maxAheadFrames = 4096

// A recording makes one stream of the frames of successive sessions, and writes it to an output. If the
// output is a series of files, it decides where each ends.
type recording struct {
	out  *Output
	warn func(string)

	tracks []media.Track
	lead   int           // the track whose keyframes may begin a file: the first video, or else the first that is kept
	leadAt time.Duration // the time of its latest frame, on the line
	// firstGained is the index of the first track that came after the others had begun.
	firstGained int
	line        splice.Line
	current     *part // nil before the first session
	// previous is the file before, while the other tracks may still bring frames from before the cut.
	previous *part
	// ahead is the frames of other tracks that have overtaken the lead, so that a cut may yet come before them.
	ahead    ring.Ring[media.Frame]
	written  int
	entrance multiplexEntrance

	// Of the present session.
	places []int // each of its tracks' index in tracks, or -1
	// Whether it goes on in the same file shows at the lead's first keyframe. Until then, its frames are held.
	isUndecided bool
	held        []media.Frame
}

// A part is one file, or all that goes to any other output.
type part struct {
	sink frameSink
	kept []int
	zero time.Duration // the time on the line that is written as zero

	start    time.Duration // of the lead's first keyframe, on the line
	picture  string        // what that keyframe says of the video
	hasBegun bool
	// lacksTrack says that the part is to end early, since a new track needs a new header.
	lacksTrack bool
	// places gives each of the recording's tracks its index in the sink. They differ once the sink has refused one.
	places  []int
	offered int   // how many tracks the sink has been told of
	awaited []int // once it is cut, the tracks that have not reached the cut
}

// An unfitError says that the output cannot take a session's tracks.
type unfitError struct{ error }

func (e unfitError) Unwrap() error { return e.error }

// begin prepares for the frames of a session.
func (r *recording) begin(tracks []media.Track) error {
	if r.current == nil {
		return r.startOver(tracks)
	}
	places := splice.Match(descriptions(r.tracks), descriptions(tracks))
	fitsWhole := len(tracks) == len(r.tracks) && !slices.Contains(places, -1)
	switch {
	case !fitsWhole && r.out.isSeries:
		return r.startOver(tracks)
	case !slices.Contains(places, r.lead):
		return unfitError{fmt.Errorf("cannot write %s: it began with %v, and the sender now has %v",
			r.out.name, r.tracks, tracks)}
	}
	for i, place := range places {
		if place < 0 {
			places[i] = r.addTrack(i, tracks[i])
		}
	}
	r.places = places
	r.line.Break()
	r.entrance.shut(time.Now())
	r.isUndecided = r.out.isSeries && r.current.hasBegun
	return nil
}

func descriptions(tracks []media.Track) (all []codec.SDP) {
	for _, t := range tracks {
		c := t.Codec
		one := codec.SDP{Name: c.Name, ClockRate: c.ClockRate, Channels: c.Channels, Parameters: c.Parameters}
		all = append(all, one)
	}
	return all
}

// startOver begins a part that has nothing to do with those before.
func (r *recording) startOver(tracks []media.Track) error {
	next, err := r.newPart(tracks, r.warn)
	if err != nil {
		return err
	}
	err = r.close()
	*r = recording{out: r.out, warn: r.warn, written: r.written, tracks: tracks, current: next}
	r.places = indexesOf(tracks)
	r.firstGained = len(tracks)
	r.lead = next.kept[max(0, slices.IndexFunc(next.kept, func(i int) bool { return isVideo(tracks[i]) }))]
	return err
}

func indexesOf(tracks []media.Track) (indexes []int) {
	for i := range tracks {
		indexes = append(indexes, i)
	}
	return indexes
}

func (r *recording) newPart(tracks []media.Track, warn func(string)) (*part, error) {
	sink, kept, err := r.out.start(tracks, warn)
	if err == nil {
		return &part{sink: sink, kept: kept, places: indexesOf(tracks), offered: len(tracks)}, nil
	}
	_, isUnfit := errors.AsType[unfitError](err)
	err = fmt.Errorf("cannot write %s: %w", r.out.name, withoutPath(err))
	if isUnfit || !r.out.isSeries {
		return nil, unfitError{err}
	}
	return nil, err
}

// write takes the session's next frame.
func (r *recording) write(f media.Frame) error {
	f.Track = r.places[f.Track]
	if f.Track < 0 || !slices.Contains(r.current.kept, f.Track) && !r.current.awaitsHeader(f.Track) {
		return nil
	}
	if r.isMultiplex() {
		f.Data = r.entrance.admit(time.Now(), f.Data)
		if len(f.Data) == 0 {
			return nil
		}
	}
	if !r.isUndecided {
		return r.sequence(f)
	}
	r.held = append(r.held, f)
	if f.Track == r.lead && f.Keyframe {
		return r.resumeAt(f)
	}
	if len(r.held) >= maxHeldFrames {
		return r.release()
	}
	return nil
}

// resumeAt decides where a later session's frames go, by its first keyframe. If the segment's time ran out in
// the break, the break need not be in any file.
func (r *recording) resumeAt(key media.Frame) error {
	if r.pictureOf(key) == r.current.picture && !r.isSegmentOver(r.line.Place(time.Now(), key.Track, key.PTS)) {
		return r.release()
	}
	places, held := r.places, r.held
	r.held = nil
	if err := r.startOver(r.tracks); err != nil {
		return err
	}
	r.places = places
	r.held = held
	return r.release()
}

// release writes the frames that are held. Call it at the end of each session too.
func (r *recording) release() error {
	held := r.held
	r.held = nil
	r.isUndecided = false
	for _, f := range held {
		if err := r.sequence(f); err != nil {
			return err
		}
	}
	return r.catchUp(math.MaxInt64)
}

// sequence gives a frame its time on the line, and writes it once its file is known.
func (r *recording) sequence(f media.Frame) error {
	f.PTS = r.line.Place(time.Now(), f.Track, f.PTS)
	if r.takesLead(f) {
		if err := r.passLeadTo(f.Track); err != nil {
			return err
		}
	}
	return r.order(f)
}

// order writes a frame that has its time on the line, unless it is ahead of the lead.
func (r *recording) order(f media.Frame) error {
	if f.Track == r.lead {
		r.leadAt = f.PTS
	} else if r.out.segment > 0 {
		r.ahead.Push(f)
		return r.catchUp(math.MinInt64)
	}
	if err := r.cutAndPut(f); err != nil {
		return err
	}
	return r.catchUp(f.PTS)
}

// catchUp writes the frames that were ahead of the lead, up to a time, and any that are over the bound.
func (r *recording) catchUp(until time.Duration) error {
	for r.ahead.Len() > maxAheadFrames || r.ahead.Len() > 0 && r.ahead.At(0).PTS <= until {
		if err := r.put(r.ahead.Pop()); err != nil {
			return err
		}
	}
	return nil
}

// cutAndPut writes a frame, in a new file if one is due.
func (r *recording) cutAndPut(f media.Frame) error {
	if f.Track != r.lead || !f.Keyframe || !r.out.isSeries {
		return r.put(f)
	}
	at, canStart := r.startIn(f)
	if !canStart {
		return r.put(f)
	}
	if at > 0 {
		before := f
		before.Data = f.Data[:at]
		f.Data = f.Data[at:]
		if err := r.put(before); err != nil {
			return err
		}
	}
	if err := r.considerCut(f); err != nil {
		return err
	}
	return r.put(f)
}

// startIn returns where in a keyframe a file could begin, if anywhere.
func (r *recording) startIn(key media.Frame) (offset int, ok bool) {
	if !r.isMultiplex() || !r.current.hasBegun || r.isSegmentOver(key.PTS-randomAccessPatience) {
		return 0, true
	}
	return randomAccessIn(key.Data)
}

func (r *recording) isMultiplex() bool {
	return codec.ByRTPName(r.tracks[r.lead].Codec.Name) == codec.MP2T
}

// put writes a frame that has its time on the line.
func (r *recording) put(f media.Frame) error {
	p, err := r.partFor(f)
	if err != nil {
		return err
	}
	if p.awaitsHeader(f.Track) {
		return nil
	}
	f.Track = p.places[f.Track]
	r.written++
	r.out.advance(f.PTS)
	f.PTS -= p.zero
	f.DTS = f.PTS
	return r.out.explain(p.sink.Write(f))
}

func (r *recording) isSegmentOver(pts time.Duration) bool {
	const rounding = 2 * time.Millisecond // of the sender's container, and of RTP's clock
	return r.out.segment > 0 && r.current.hasBegun && pts+rounding >= r.current.start+r.out.segment
}

// considerCut begins the next file at a keyframe, if the time has come.
func (r *recording) considerCut(key media.Frame) error {
	if r.isSegmentOver(key.PTS) || r.current.lacksTrack {
		if err := r.closePrevious(); err != nil {
			return err
		}
		next, err := r.newPart(r.tracks, ignoreWarning)
		if err != nil {
			return err
		}
		next.zero = key.PTS
		r.previous = r.current
		r.previous.awaited = slices.Clone(next.kept)
		r.current = next
	}
	if !r.current.hasBegun {
		r.current.hasBegun = true
		r.current.start = key.PTS
		r.current.picture = r.pictureOf(key)
	}
	return nil
}

// pictureOf returns what a file's header would say of the video that a keyframe begins.
func (r *recording) pictureOf(key media.Frame) string {
	known := codec.ByRTPName(r.tracks[r.lead].Codec.Name)
	if !codec.IsVideo(known) {
		return ""
	}
	keeper := known.NewConfigKeeper(nil)
	keeper.Complete(key.Data, true)
	picture, _ := known.Picture(keeper.Config(), key.Data) // those that say nothing count as alike
	return fmt.Sprintf("%dx%d %x %v", picture.Width, picture.Height, picture.Record, key.Orientation)
}

// partFor returns the part that a frame belongs to. Tracks arrive a little out of step, so sound from before a
// cut may come after it.
func (r *recording) partFor(f media.Frame) (*part, error) {
	const patience = 5 * time.Second // for a track that has paused
	old, cut := r.previous, r.current.zero
	if old == nil {
		return r.current, nil
	}
	if f.PTS < cut && slices.Contains(old.awaited, f.Track) {
		return old, nil
	}
	old.awaited = slices.DeleteFunc(old.awaited, func(track int) bool { return track == f.Track })
	if len(old.awaited) == 0 || f.PTS > cut+patience {
		return r.current, r.closePrevious()
	}
	return r.current, nil
}

func (r *recording) closePrevious() error {
	old := r.previous
	r.previous = nil
	if old == nil {
		return nil
	}
	return r.out.explain(old.sink.Close())
}

// close finishes the output. Closing again does nothing.
func (r *recording) close() error {
	err := r.closePrevious()
	if r.current != nil {
		err = cmp.Or(err, r.out.explain(r.current.sink.Close()))
		r.current = nil
	}
	return err
}
