package interop

import (
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// rotation returns the part of a video's display matrix that turns and mirrors.
func rotation(t *testing.T, path string) []string {
	out := Run(t, "ffprobe", "-v", "error", "-select_streams", "v",
		"-show_entries", "stream_side_data=displaymatrix", path)
	if m := regexp.MustCompile(`00: +(\S+) +(\S+).*\n.*01: +(\S+) +(\S+)`).FindStringSubmatch(out); m != nil {
		return m[1:]
	}
	return nil
}

func expectSameRotation(t *testing.T, source, recording string) {
	t.Helper()
	if want, got := rotation(t, source), rotation(t, recording); want == nil || !slices.Equal(got, want) {
		t.Errorf("the display matrix has %v, want %v", got, want)
	}
}

func TestRotation(t *testing.T) {
	t.Parallel()
	source := filepath.Join(t.TempDir(), "turned.mp4")
	Run(t, "ffmpeg", "-v", "error", "-i", encode(t, "in.mp4", 0.2, h264), "-c", "copy",
		"-metadata:s:v", "rotate=90", source)
	matroska, _ := carry(t, source, "mkv")
	recording, _ := carry(t, matroska, "mp4")
	expectSameRotation(t, source, recording)
	if _, log := carry(t, source, "ts"); !strings.Contains(log, "warning: the video is rotated") {
		t.Errorf("no warning in\n%s", log)
	}
}

func TestMirroredSample(t *testing.T) {
	t.Parallel()
	source := Samples(t, "samples/media/*rotated.mp4")[0]
	recording, _ := carry(t, source, "mp4")
	expectSameRotation(t, source, recording)
}
