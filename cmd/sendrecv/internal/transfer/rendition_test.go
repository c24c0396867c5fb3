package transfer

import (
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/media"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// encoding returns a file of pictures 40 ms apart. Each is its letter, a capital for a
// keyframe, repeated size times.
func encoding(pictures string, size int) namedFile {
	file := script{tracks: videoAndSound}
	for i, letter := range pictures {
		f := at(0, time.Duration(40*i))[0]
		f.Data = slices.Repeat([]byte{byte(letter)}, size)
		f.Keyframe = letter < 'a'
		file.frames = append(file.frames, f, at(1, time.Duration(40*i+10))[0])
	}
	return namedFile{pictures, file.open}
}

func TestRenditionsChangeAtTheirOwnKeyframes(t *testing.T) {
	for _, c := range []struct{ main, other, wishes, want string }{
		{"AaaAaaAaa", "BbbBbbBbb", "000000000", "AaaAaaAaa"},
		{"AaaAaaAaa", "BbbBbbBbb", "011110000", "AaaBbbAaa"},
		{"AaaAaaAaa", "BbbbBbbbB", "011111111", "AaaABbbbB"},
		{"AaaAaaAaa", "BbbBbb", "011111111", "AaaBbbAaa"},
	} {
		var shown []byte
		choose := func(bitrates []float64) int {
			if bitrates[0] < 199e3 || bitrates[0] > 201e3 || bitrates[1] < 49e3 || bitrates[1] > 51e3 {
				t.Errorf("the bitrates are %v, want 200 and 50 kbit/s", bitrates)
			}
			return int(c.wishes[min(len(shown), len(c.wishes)-1)] - '0')
		}
		r := Must(newSwitcher([]namedFile{encoding(c.main, 1000), encoding(c.other, 250)}, choose, nil))
		sounds := 0
		for f, err := r.Read(); !errors.Is(err, io.EOF); f, err = r.Read() {
			Check(t, err)
			if f.Track == 0 {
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

func TestUnfitRenditionsAreRefusedByName(t *testing.T) {
	for want, codec := range map[string]rtpdccp.Codec{
		"other.mkv has no video":            rtpdccp.CodecOpus,
		"other.mkv is VP9, and must be VP8": rtpdccp.CodecVP9,
	} {
		other := namedFile{"other.mkv", script{tracks: []media.Track{{Codec: codec}}}.open}
		_, err := newSwitcher([]namedFile{encoding("Aa", 1), other}, nil, nil)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
