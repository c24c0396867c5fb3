package ogg

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/media/internal/mediatest"
)

func TestAGapKeepsItsLength(t *testing.T) {
	r := testenv.Must(NewReader(bytes.NewReader(mediatest.Clip(t, "-vn", "-c:a", "libopus", "-f", "ogg"))))
	frames, track := testenv.Must(mediatest.ReadAll(r)), r.Tracks()[0]
	track.Start = frames[0].PTS
	var file bytes.Buffer
	w := testenv.Must(NewWriter(&file, track))
	for _, f := range slices.Concat(frames[:2], frames[5:]) {
		testenv.Check(t, w.Write(f))
	}
	testenv.Check(t, w.Close())

	path := filepath.Join(t.TempDir(), "gap.opus")
	testenv.Check(t, os.WriteFile(path, file.Bytes(), 0o600))
	got := len(testenv.Run(t, "ffmpeg", "-v", "error", "-xerror", "-i", path, "-f", "u8", "-"))
	if want := 960*len(frames) - int(r.head.PreSkip); got != want {
		t.Errorf("ffmpeg decodes %d samples, want %d", got, want)
	}
}

// withChecksums mends the leading pages, or no change to one would get past its CRC.
func withChecksums(file []byte) (mended []byte) {
	for in := bytes.NewReader(file); ; {
		rest := file[len(file)-in.Len():]
		p, _ := readPage(in)
		if !Recognize(rest) || len(p.data) == 0 {
			return append(mended, rest...)
		}
		mended = p.appendTo(mended)
	}
}

func FuzzReader(f *testing.F) {
	f.Add(mediatest.Clip(f, strings.Fields("-vn -c:a libopus -f ogg")...))
	f.Fuzz(func(t *testing.T, file []byte) {
		file = withChecksums(file)
		_ = Check(bytes.NewReader(file), int64(len(file)))
		if r, err := NewReader(bytes.NewReader(file)); err == nil {
			mediatest.Exercise(t, r)
		}
	})
}
