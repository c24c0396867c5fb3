package media

import (
	"bytes"
	"io"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec/nal"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// The layouts are those of RFC 6716 §3.2.
func TestSplitOpus(t *testing.T) {
	for packet, want := range map[string][]string{
		"\xf8ab":                      nil,
		"\xf9abcd":                    {"\xf8ab", "\xf8cd"},
		"\xfa\x01abc":                 {"\xf8a", "\xf8bc"},
		"\xfb\x03abc":                 {"\xf8a", "\xf8b", "\xf8c"},
		"\xfb\xc2\x02\x01abc\x00\x00": {"\xf8a", "\xf8bc"},
		"\xfa\x09abc":                 nil,
	} {
		var got []string
		for _, p := range SplitOpus([]byte(packet)) {
			got = append(got, string(p))
		}
		if !slices.Equal(got, want) {
			t.Errorf("%q is split into %q", packet, got)
		}
	}
}

func TestAKeyframeGetsTheSetsNowInForce(t *testing.T) {
	sps, idr, delimiter := []byte{0x67, 66, 0, 30, 0x80}, []byte{0x65, 0x88}, []byte{0x09, 0x10}
	pps0, pps0Again, pps1 := []byte{0x68, 0xc1}, []byte{0x68, 0xc2}, []byte{0x68, 0x51}
	k := NewConfigKeeper(Track{Codec: H264, Config: nal.Append(nil, sps, pps0, pps1)})
	k.Complete(Frame{Data: nal.Append(nil, pps0Again, []byte{0x41, 0x9a})})
	got := k.Complete(Frame{Data: nal.Append(nil, delimiter, idr), Key: true})
	if want := nal.Append(nil, delimiter, sps, pps0Again, pps1, idr); !bytes.Equal(got, want) {
		t.Errorf("got %x, want %x", got, want)
	}
}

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

func (*script) Tracks() []Track { return []Track{{Codec: VP8}, {Codec: Opus}} }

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
	expectFrames(t, Interleave(&script{frames: frames}, time.Second), at(0, 0), at(1, 10), at(0, 40), at(1, 50), at(0, 80))
	expectFrames(t, Interleave(&script{frames: frames}, 50*time.Millisecond), at(0, 0), at(1, 10))
	expectFrames(t, Interleave(&script{frames: frames}, 30*time.Millisecond), at(0, 0, 40), at(1, 10))
}

func TestLoopKeepsTracksInStep(t *testing.T) {
	reopen := func() (Reader, error) { return &script{frames: slices.Concat(at(0, 0, 40), at(1, -10, 20, 50))}, nil }
	expectFrames(t, Loop(Must(reopen()), reopen), at(0, 0, 40), at(1, -10, 20, 50), at(0, 90, 130), at(1, 80, 110, 140), at(0, 180))
}
