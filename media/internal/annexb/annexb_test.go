package annexb

import (
	"bufio"
	"bytes"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/media/internal/mediatest"
)

// The order of the pictures is checked against ffprobe's, over a wrap of their counts.
func TestDisplayOrder(t *testing.T) {
	for muxer, options := range map[string]string{
		"h264": "-c:v libx264 -bf 5 -x264-params b-adapt=0:open-gop=1:keyint=50:slices=2",
		"hevc": "-c:v libx265 -preset ultrafast " +
			"-x265-params log-level=error:keyint=50:temporal-layers=1:log2-max-poc-lsb=6",
	} {
		path := filepath.Join(t.TempDir(), "in.mp4")
		testenv.Run(t, "ffmpeg",
			append(strings.Fields("-v error -f lavfi -i testsrc2=s=64x64:r=50:d=3 "+options), path)...)
		want := strings.Fields(testenv.Run(t, "ffprobe", "-v", "error", "-show_entries", "packet=pts_time",
			"-of", "default=nw=1:nk=1", path))
		bare := testenv.Run(t, "ffmpeg", "-v", "error", "-i", path, "-c", "copy", "-f", muxer, "-")
		var got []string
		r := testenv.Must(NewReader(bufio.NewReader(strings.NewReader(bare)), 0))
		for _, f := range testenv.Must(mediatest.ReadAll(r)) {
			got = append(got, fmt.Sprintf("%.6f", f.PTS.Seconds()))
		}
		if len(got) != 150 || !slices.Equal(got, want) {
			t.Errorf("%s: shown at %v, want %v", muxer, got, want)
		}
	}
}

func FuzzReader(f *testing.F) {
	f.Add(mediatest.Clip(f, strings.Fields("-an -c:v libx264 -f h264")...))
	f.Add(mediatest.Clip(f, strings.Fields("-an -c:v libx265 -x265-params log-level=error -f hevc")...))
	f.Fuzz(func(t *testing.T, file []byte) {
		if r, err := NewReader(bufio.NewReader(bytes.NewReader(file)), 0); err == nil {
			mediatest.Exercise(t, r)
		}
	})
}
