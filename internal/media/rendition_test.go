package media

import (
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// encoding is a Source of pictures 40 ms apart. Each is its letter, a capital for a
// keyframe, repeated size times.
func encoding(pictures string, size int) Source {
	return Source{Name: pictures, Open: func() (Reader, error) {
		var frames []Frame
		for i, letter := range pictures {
			f := at(0, time.Duration(40*i))[0]
			f.Data, f.Key = slices.Repeat([]byte{byte(letter)}, size), letter < 'a'
			frames = append(frames, f, at(1, time.Duration(40*i+10))[0])
		}
		return &script{frames: frames}, nil
	}}
}

func TestRenditionsChangeAtTheirOwnKeyframes(t *testing.T) {
	for _, c := range []struct{ main, other, wishes, want string }{
		{"AaaAaaAaa", "BbbBbbBbb", "000000000", "AaaAaaAaa"},
		{"AaaAaaAaa", "BbbBbbBbb", "011110000", "AaaBbbAaa"},
		{"AaaAaaAaa", "BbbbBbbbB", "011111111", "AaaABbbbB"},
		{"AaaAaaAaa", "BbbBbb", "011111111", "AaaBbbAaa"},
	} {
		var shown []byte
		r := Must(Renditions([]Source{encoding(c.main, 1000), encoding(c.other, 250)}, func(bitrates []float64) int {
			if bitrates[0] < 199e3 || bitrates[0] > 201e3 || bitrates[1] < 49e3 || bitrates[1] > 51e3 {
				t.Errorf("the bitrates are %v, want 200 and 50 kbit/s", bitrates)
			}
			return int(c.wishes[min(len(shown), len(c.wishes)-1)] - '0')
		}))
		sounds := 0
		for f, err := r.Read(); !errors.Is(err, io.EOF); f, err = r.Read() {
			if Check(t, err); f.Track == 0 {
				shown = append(shown, f.Data[0])
			} else {
				sounds++
			}
		}
		if string(shown) != c.want || sounds != len(c.main) {
			t.Errorf("%+v: got %s and %d sounds", c, shown, sounds)
		}
	}
}

type withTracks struct {
	script
	tracks []Track
}

func (r *withTracks) Tracks() []Track { return r.tracks }

func TestUnfitRenditionsAreRefusedByName(t *testing.T) {
	for want, codec := range map[string]Codec{"other.mkv has no video": Opus, "other.mkv is VP9, and must be VP8": VP9} {
		other := Source{"other.mkv", func() (Reader, error) { return &withTracks{tracks: []Track{{Codec: codec}}}, nil }}
		if _, err := Renditions([]Source{encoding("Aa", 1), other}, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
