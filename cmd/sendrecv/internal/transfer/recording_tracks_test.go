package transfer

import (
	"reflect"
	"testing"
	"time"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/media"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// A fixedFile cannot gain a track. It notes the second of each frame.
type fixedFile struct{ seconds []int }

func (*fixedFile) Add(media.Track) error { return media.ErrTooLate }
func (*fixedFile) Close() error          { return nil }

func (f *fixedFile) Write(frame media.Frame) error {
	f.seconds = append(f.seconds, int(frame.Data[0]))
	return nil
}

func TestSegmentsAreCutByTheVideoThatHasTakenOver(t *testing.T) {
	opus, vp8, vp9 := media.Track{Codec: rtpdccp.CodecOpus}, media.Track{Codec: rtpdccp.CodecVP8},
		media.Track{Codec: rtpdccp.CodecVP9}
	for _, first := range []media.Track{vp8, opus} {
		var files []*fixedFile
		out := &Output{isSeries: true, segment: 4 * time.Second}
		out.start = func(tracks []media.Track, _ func(string)) (frameSink, []int, error) {
			files = append(files, &fixedFile{})
			return files[len(files)-1], indexesOf(tracks), nil
		}
		r := &recording{out: out, warn: ignoreWarning}
		Check(t, r.begin([]media.Track{first}))
		const change = 2
		for second := range 9 {
			f := media.Frame{Frame: rtpdccp.Frame{Data: []byte{byte(second)}, Keyframe: second%2 == 0}}
			f.PTS = time.Duration(second) * time.Second
			if second >= change {
				r.gain([]media.Track{first, vp9})
				f.Track = 1
			}
			Check(t, r.write(f))
		}
		Check(t, r.release())
		var got [][]int
		for _, file := range files {
			got = append(got, file.seconds)
		}
		if want := [][]int{{0, 1}, {2, 3, 4, 5}, {6, 7, 8}}; !reflect.DeepEqual(got, want) {
			t.Errorf("after %v, the files have the seconds %v, want %v", first, got, want)
		}
	}
}
