package container

import (
	"io"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

func TestDecodeClockLearnsTheDepth(t *testing.T) {
	c := NewDecodeClock([]int64{0, 100}, 0)
	var last int64 = -1
	for i, pts := range []int64{0, 100, 400, 200, 300, 700, 500, 600, 1000, 800, 900} {
		dts := c.Next(pts)
		if dts <= last || i >= 5 && dts > pts {
			t.Errorf("frame %d, shown at %d, is decoded at %d after %d", i, pts, dts, last)
		}
		last = dts
	}
}

// script is a Reader of two tracks.
type script struct {
	Notes
	frames []Frame
}

func (*script) Tracks() []Track { return []Track{{Codec: codec.VP8}, {Codec: codec.Opus}} }

func (s *script) Read() (Frame, error) {
	if len(s.frames) == 0 {
		return Frame{}, io.EOF
	}
	f := s.frames[0]
	s.frames = s.frames[1:]
	return f, nil
}

func at(track int, times ...time.Duration) (frames []Frame) {
	for _, ms := range times {
		frames = append(frames, Frame{Track: track, PTS: ms * time.Millisecond, DTS: ms * time.Millisecond})
	}
	return frames
}

func expectFrames(t *testing.T, r Reader, want ...[]Frame) {
	t.Helper()
	for i, w := range slices.Concat(want...) {
		if got := Must(r.Read()); !reflect.DeepEqual(got, w) {
			t.Fatalf("frame %d is %+v, want %+v", i, got, w)
		}
	}
}

func TestInterleave(t *testing.T) {
	frames := slices.Concat(at(0, 0, 40, 80), at(1, 10, 50))
	expectFrames(t, Interleave(&script{frames: frames}, time.Second),
		at(0, 0), at(1, 10), at(0, 40), at(1, 50), at(0, 80))
	expectFrames(t, Interleave(&script{frames: frames}, 50*time.Millisecond), at(0, 0), at(1, 10))
	expectFrames(t, Interleave(&script{frames: frames}, 30*time.Millisecond), at(0, 0, 40), at(1, 10))
}
