package media

import (
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"time"
)

// A Chooser returns the rendition to show from a keyframe's time on, given each one's
// recent bitrate. Rendition 0 is the main file.
type Chooser func(bitrates []float64) int

// rendition is the first video track of a file, read one frame ahead.
type rendition struct {
	Reader
	name   string
	track  int
	config *ConfigKeeper
	next   Frame
	ended  bool

	bits, seconds float64 // of about the last rateMemory
}

const rateMemory = 10 * time.Second

func firstVideo(r Reader) int {
	return slices.IndexFunc(r.Tracks(), func(t Track) bool { return t.Codec.IsVideo() })
}

func (r *rendition) advance() error {
	for {
		f, err := r.Read()
		if r.ended = errors.Is(err, io.EOF); r.ended {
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
			r.bits, r.seconds = keep*r.bits+8*float64(len(r.next.Data)), keep*r.seconds+elapsed
		}
		f.Data = r.config.Complete(f)
		r.next = f
		return nil
	}
}

// switcher gives the main file's frames, with the video of whichever rendition is chosen.
type switcher struct {
	Reader
	track  int
	others Frame // the main file's next frame that is not video
	done   bool  // it has none

	all     []*rendition
	current *rendition
	choose  Chooser
	shown   time.Duration // the greatest PTS so far
	joined  time.Duration // that of the keyframe at the last change
}

// Source is a file that can be opened more than once.
type Source struct {
	Name string
	Open func() (Reader, error)
}

// Renditions reads the first of sources, and changes its video at keyframes for that of
// the others, which are encodings of the same pictures with the same codec.
func Renditions(sources []Source, choose Chooser) (Reader, error) {
	main, err := sources[0].Open()
	if err != nil {
		return nil, err
	}
	s := &switcher{Reader: main, track: firstVideo(main), choose: choose, shown: math.MinInt64, joined: math.MinInt64}
	for _, source := range sources {
		reader, err := source.Open()
		if err != nil {
			return nil, fmt.Errorf("%s: %w", source.Name, err)
		}
		r := &rendition{Reader: reader, name: source.Name, track: firstVideo(reader)}
		if r.track < 0 {
			return nil, fmt.Errorf("%s has no video, which renditions are of", r.name)
		}
		if codec, want := r.Tracks()[r.track].Codec, main.Tracks()[s.track].Codec; codec != want {
			return nil, fmt.Errorf("the rendition %s is %s, and must be %s", r.name, codec, want)
		}
		r.config, s.all = NewConfigKeeper(r.Tracks()[r.track]), append(s.all, r)
		if err := r.advance(); err != nil {
			return nil, err
		}
	}
	s.current, s.done = s.all[0], len(main.Tracks()) == 1
	return s, s.advanceOthers()
}

func (s *switcher) advanceOthers() (err error) {
	for !s.done {
		if s.others, err = s.Reader.Read(); errors.Is(err, io.EOF) {
			s.done = true
		} else if err != nil || s.others.Track != s.track {
			return err
		}
	}
	return nil
}

func (s *switcher) Read() (Frame, error) {
	if video := s.current; !s.done && (video.ended || s.others.DTS < video.next.DTS) {
		f := s.others
		return f, s.advanceOthers()
	}
	for {
		if err := s.change(); err != nil {
			return Frame{}, err
		}
		f := s.current.next
		if s.current.ended && s.done {
			return Frame{}, io.EOF
		} else if s.current.ended {
			return s.Read()
		}
		// A frame that is shown before its keyframe refers to pictures that were not sent.
		if err := s.current.advance(); err != nil || f.PTS >= s.joined {
			f.Track, s.shown = s.track, max(s.shown, f.PTS)
			return f, err
		}
	}
}

// change takes up the chosen rendition, if its keyframe is due. Each that is not in use
// waits at its next keyframe.
func (s *switcher) change() error {
	const tolerance = 2 * time.Millisecond // containers round differently
	due := func(r *rendition) bool {
		return r != s.current && !r.ended && (s.current.ended || r.next.PTS <= s.current.next.PTS+tolerance)
	}
	var bitrates []float64
	for _, r := range s.all {
		for r != s.current && !r.ended && (!r.next.Key || r.next.PTS-tolerance <= s.shown) {
			if err := r.advance(); err != nil {
				return err
			}
		}
		bitrates = append(bitrates, r.bits/r.seconds)
	}
	if !slices.ContainsFunc(s.all, due) || slices.ContainsFunc(bitrates, math.IsNaN) {
		return nil
	}
	chosen := s.all[s.choose(bitrates)]
	if s.current.ended && !due(chosen) { // it is shorter than the rest
		chosen = s.all[slices.IndexFunc(s.all, due)]
	}
	if due(chosen) {
		s.current, s.joined = chosen, chosen.next.PTS
	}
	return nil
}
