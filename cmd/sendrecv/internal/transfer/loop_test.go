package transfer

import (
	"io"
	"reflect"
	"slices"
	"testing"
	"time"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/media"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// script is a frameSource that is written out.
type script struct {
	tracks []media.Track
	frames []media.Frame
}

var videoAndSound = []media.Track{{Codec: rtpdccp.CodecVP8}, {Codec: rtpdccp.CodecOpus}}

func (s *script) Tracks() []media.Track { return s.tracks }

func (s *script) Read() (media.Frame, error) {
	if len(s.frames) == 0 {
		return media.Frame{}, io.EOF
	}
	f := s.frames[0]
	s.frames = s.frames[1:]
	return f, nil
}

// open is an opener.
func (s script) open(func(string)) (frameSource, error) { return &s, nil }

// at returns empty frames of a track, at times in milliseconds.
func at(track int, times ...time.Duration) (frames []media.Frame) {
	for _, ms := range times {
		pts := ms * time.Millisecond
		frames = append(frames, media.Frame{Frame: rtpdccp.Frame{PTS: pts}, Track: track, DTS: pts})
	}
	return frames
}

func TestLoopKeepsTracksInStep(t *testing.T) {
	file := script{videoAndSound, slices.Concat(at(0, 0, 40), at(1, -10, 20, 50))}
	loop := newLooper(Must(file.open(nil)), file.open)
	for i, want := range slices.Concat(file.frames, at(0, 90, 130), at(1, 80, 110, 140), at(0, 180)) {
		if got := Must(loop.Read()); !reflect.DeepEqual(got, want) {
			t.Fatalf("frame %d is %+v, want %+v", i, got, want)
		}
	}
}
