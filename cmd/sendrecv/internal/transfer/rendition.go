package transfer

import (
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/media"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

const (
	// rateMemory is about how far back a rendition's bitrate is measured.
	rateMemory = 10 * time.Second
	// sameTime is how far apart two files may put one picture, since containers round times differently.
	sameTime = 2 * time.Millisecond
)

// A rendition is the first video track of a file, read one frame ahead.
type rendition struct {
	name  string
	file  frameSource
	track int
	next  media.Frame
	ended bool

	bits, seconds float64 // sums in which the past fades
}

func isVideo(t media.Track) bool { return t.Kind() == "video" }

// advance reads the next frame of the video.
func (r *rendition) advance() error {
	for {
		f, err := r.file.Read()
		if errors.Is(err, io.EOF) {
			r.ended = true
			return nil
		} else if err != nil {
			return fmt.Errorf("%s: %w", r.name, err)
		}
		if f.Track != r.track || len(f.Data) == 0 {
			continue
		}
		if r.next.Data != nil {
			elapsed := max(f.DTS-r.next.DTS, 0).Seconds()
			keep := math.Exp(-elapsed / rateMemory.Seconds())
			r.bits = keep*r.bits + 8*float64(len(r.next.Data))
			r.seconds = keep*r.seconds + elapsed
		}
		r.next = f
		return nil
	}
}

// skipToKeyframe advances to the first keyframe that is shown after pts.
func (r *rendition) skipToKeyframe(pts time.Duration) error {
	for !r.ended && (!r.next.Keyframe || r.next.PTS-sameTime <= pts) {
		if err := r.advance(); err != nil {
			return err
		}
	}
	return nil
}

// A switcher gives the main file's frames, with the video of whichever rendition is chosen. Renditions are
// encodings of the same pictures with the same codec, so it can change among them at any keyframe.
type switcher struct {
	main        frameSource // read for the tracks other than the video
	videoTrack  int
	orientation rtpdccp.Orientation // of the main file's video, which holds for all renditions
	nextOther   media.Frame         // the next frame of those other tracks
	othersEnded bool

	all     []*rendition // the main file's video first
	current *rendition
	// choose returns an index into all, given each one's recent bitrate.
	choose  func(bitrates []float64) int
	shown   time.Duration // the greatest PTS so far
	joinPTS time.Duration // that of the keyframe at the last change
}

// namedFile is a file, and what to call it in errors.
type namedFile struct {
	name string
	open opener
}

// newSwitcher takes the first of files for the main one.
func newSwitcher(files []namedFile, choose func([]float64) int, warn func(string)) (*switcher, error) {
	main, err := files[0].open(warn)
	if err != nil {
		return nil, err
	}
	s := &switcher{
		main:        main,
		videoTrack:  slices.IndexFunc(main.Tracks(), isVideo),
		othersEnded: len(main.Tracks()) == 1,
		choose:      choose,
		shown:       math.MinInt64,
		joinPTS:     math.MinInt64,
	}
	for _, file := range files {
		if err := s.addRendition(file); err != nil {
			return nil, err
		}
	}
	s.current = s.all[0]
	s.orientation = s.current.next.Orientation
	return s, s.advanceOthers()
}

func (s *switcher) addRendition(file namedFile) error {
	frames, err := file.open(ignoreWarning)
	if err != nil {
		return fmt.Errorf("%s: %w", file.name, err)
	}
	r := &rendition{name: file.name, file: frames, track: slices.IndexFunc(frames.Tracks(), isVideo)}
	if r.track < 0 {
		return fmt.Errorf("%s has no video, which renditions are of", r.name)
	}
	if got, want := frames.Tracks()[r.track], s.Tracks()[s.videoTrack]; !sameCodec(got, want) {
		return fmt.Errorf("the rendition %s is %s, and must be %s", r.name, got, want)
	}
	s.all = append(s.all, r)
	return r.advance()
}

func (s *switcher) advanceOthers() (err error) {
	for !s.othersEnded {
		s.nextOther, err = s.main.Read()
		if errors.Is(err, io.EOF) {
			s.othersEnded = true
		} else if err != nil || s.nextOther.Track != s.videoTrack {
			return err
		}
	}
	return nil
}

func (s *switcher) Tracks() []media.Track { return s.main.Tracks() }

func (s *switcher) Read() (media.Frame, error) {
	if !s.othersEnded && (s.current.ended || s.nextOther.DTS < s.current.next.DTS) {
		return s.readOther()
	}
	for {
		if err := s.changeIfDue(); err != nil {
			return media.Frame{}, err
		}
		if s.current.ended {
			return s.readOther()
		}
		f := s.current.next
		if err := s.current.advance(); err != nil {
			return media.Frame{}, err
		}
		// A frame that is shown before the keyframe at which the rendition was joined refers to earlier pictures
		// of that rendition, which were not sent.
		if f.PTS < s.joinPTS {
			continue
		}
		s.shown = max(s.shown, f.PTS)
		f.Track = s.videoTrack
		f.Orientation = s.orientation
		return f, nil
	}
}

func (s *switcher) readOther() (media.Frame, error) {
	if s.othersEnded {
		return media.Frame{}, io.EOF
	}
	f := s.nextOther
	return f, s.advanceOthers()
}

// changeIfDue changes to the chosen rendition, if its keyframe is due. Each rendition that is not in use waits
// at its next keyframe.
func (s *switcher) changeIfDue() error {
	var bitrates []float64
	for _, r := range s.all {
		if r != s.current {
			if err := r.skipToKeyframe(s.shown); err != nil {
				return err
			}
		}
		bitrates = append(bitrates, r.bits/r.seconds)
	}
	firstDue := slices.IndexFunc(s.all, s.isDue)
	unmeasured := slices.ContainsFunc(bitrates, math.IsNaN)
	if firstDue < 0 || unmeasured {
		return nil
	}
	chosen := s.all[s.choose(bitrates)]
	if s.current.ended && !s.isDue(chosen) { // the current file is shorter than the rest, so any other is better
		chosen = s.all[firstDue]
	}
	if s.isDue(chosen) {
		s.current = chosen
		s.joinPTS = chosen.next.PTS
	}
	return nil
}

// isDue reports whether the keyframe that r waits at can take the place of the next picture.
func (s *switcher) isDue(r *rendition) bool {
	if r == s.current || r.ended {
		return false
	}
	return s.current.ended || r.next.PTS <= s.current.next.PTS+sameTime
}
