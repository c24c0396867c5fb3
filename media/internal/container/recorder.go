package container

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
)

// How long a header waits for the first frame of each track.
const (
	audioWait = time.Second
	videoWait = 15 * time.Second // the next keyframe may be far off
)

// Recorder is a Writer that holds frames back until it has seen what a container's
// header needs, and then starts that container's Writer.
type Recorder struct {
	tracks  []recorded
	start   func([]Track) (Writer, error)
	warn    func(string)
	writer  Writer
	placed  int // how many tracks the writer has
	held    []Frame
	size    int
	firstAt time.Time
}

type recorded struct {
	Track
	config codec.ConfigKeeper
	begun  bool
	fault  error // why the video has not begun
	place  int   // among the writer's tracks, or leftOut, or unplaced
}

const (
	leftOut  = -1
	unplaced = -2 // it was added after the header, and has not had a frame
)

// NewRecorder returns a recorder that calls start once, if any frame comes.
func NewRecorder(tracks []Track, start func([]Track) (Writer, error), warn func(string)) *Recorder {
	r := &Recorder{start: start, warn: warn}
	for _, t := range tracks {
		r.tracks = append(r.tracks, recorded{Track: t, config: t.Codec.NewConfigKeeper(t.Config)})
	}
	return r
}

// AddTrack gives a further track the next index. It reports false if it is too late for that.
func (r *Recorder) AddTrack(t Track) bool {
	if _, canGrow := r.writer.(Grower); r.writer != nil && !canGrow {
		return false
	}
	r.tracks = append(r.tracks, recorded{Track: t, config: t.Codec.NewConfigKeeper(t.Config), place: unplaced})
	return true
}

// Orient sets a track's orientation, if its first frame is yet to be written.
func (r *Recorder) Orient(track int, o Orientation) {
	if t := &r.tracks[track]; !t.begun {
		t.Orientation = o
	}
}

// Write implements Writer. It skips video up to the first frame that it can describe.
func (r *Recorder) Write(f Frame) error {
	t := &r.tracks[f.Track]
	f.Data = t.config.Complete(f.Data, f.Key)
	if !t.begun {
		if !t.begin(f) {
			return nil
		}
		f.Key = true // video with gradual refresh may have no other place to start
	}
	if r.writer != nil {
		return r.pass(f)
	}
	if r.held == nil {
		r.firstAt = time.Now()
	}
	r.held = append(r.held, f)
	r.size += len(f.Data) + frameCost
	if r.size < maxHeld && r.awaitsATrack() {
		return nil
	}
	return r.open()
}

// awaitsATrack reports whether some track has yet to begin, and may still do so in time.
func (r *Recorder) awaitsATrack() bool {
	waited := time.Since(r.firstAt)
	return slices.ContainsFunc(r.tracks, func(t recorded) bool {
		return !t.begun && (waited < audioWait || codec.IsVideo(t.Codec) && waited < videoWait)
	})
}

// begin reports whether the track can begin with f.
func (t *recorded) begin(f Frame) bool {
	t.Config = t.config.Config()
	if codec.IsVideo(t.Codec) {
		t.Picture, t.fault = t.Codec.Picture(t.Config, f.Data)
		if t.fault != nil {
			return false
		}
	}
	t.begun, t.Start = true, f.PTS
	return true
}

func (r *Recorder) open() error {
	var tracks []Track
	for i := range r.tracks {
		t := &r.tracks[i]
		t.place = len(tracks)
		if !t.begun && codec.IsVideo(t.Codec) {
			var err error
			t.Picture, err = t.Codec.Picture(t.Config, nil) // the SDP may have said enough
			if err != nil {
				t.place = leftOut
				r.warn(fmt.Sprintf("the %s track is left out: no usable keyframe came in time, and %v",
					t.Codec, cmp.Or(t.fault, err)))
				continue
			}
		}
		tracks = append(tracks, t.Track)
	}
	writer, err := r.start(tracks)
	if err != nil {
		return err
	}
	held := r.held
	r.writer, r.held = writer, nil
	r.placed = len(tracks)
	for _, f := range held {
		if err := r.pass(f); err != nil {
			return err
		}
	}
	return nil
}

func (r *Recorder) pass(f Frame) error {
	t := &r.tracks[f.Track]
	if grower, ok := r.writer.(Grower); ok && t.place == unplaced {
		r.place(t, grower)
	}
	if t.place == leftOut {
		return nil
	}
	f.Track = t.place
	return r.writer.Write(f)
}

func (r *Recorder) place(t *recorded, writer Grower) {
	if err := writer.AddTrack(t.Track); err != nil {
		t.place = leftOut
		r.warn(fmt.Sprintf("the new %s track is left out: %v", t.Codec, err))
		return
	}
	t.place = r.placed
	r.placed++
}

// Close implements Writer. It fails if frames came and none could be used.
func (r *Recorder) Close() error {
	if r.writer == nil && r.held == nil {
		for _, t := range r.tracks {
			if t.fault != nil {
				return fmt.Errorf("the %s track: %w", t.Codec, t.fault)
			}
		}
		return nil
	}
	if r.writer == nil {
		if err := r.open(); err != nil {
			return err
		}
	}
	return r.writer.Close()
}
