package media

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/media/internal/mediatest"
)

func tempCopy(t *testing.T, content []byte) string {
	path := filepath.Join(t.TempDir(), "stream")
	Check(t, os.WriteFile(path, content, 0o600))
	return path
}

// soundFormats returns the sample rate and the channels of each frame that ffmpeg decodes.
func soundFormats(t *testing.T, path string) []string {
	const args = "-v quiet -select_streams a -show_entries frame=channels,nb_samples -of csv=p=0 "
	return strings.Fields(Run(t, "ffprobe", strings.Fields(args+path)...))
}

// decodedSound returns ffmpeg's samples.
func decodedSound(t *testing.T, path string) string {
	return Run(t, "ffmpeg", "-v", "quiet", "-i", path, "-map", "0:a", "-f", "s16le", "-")
}

func TestAACMayChangeItsRateAndChannels(t *testing.T) {
	t.Parallel()
	part := func(rate, channels string) []byte {
		return mediatest.Clip(t, "-vn", "-c:a", "aac", "-ar", rate, "-ac", channels, "-f", "mpegts")
	}
	stream := slices.Concat(part("48000", "2"), part("24000", "1"), part("48000", "2"))
	source := tempCopy(t, stream)
	wantFormats, wantSound := soundFormats(t, source), decodedSound(t, source)
	for _, format := range []string{"ts", "mkv", "mp4"} {
		r := Must(NewReader(bytes.NewReader(stream), nil))
		var out bytes.Buffer
		w := Must(NewWriter(&out, &Config{Format: format}))
		Must(w.Start(r.Tracks()...))
		for _, f := range Must(mediatest.ReadAll(r)) {
			Check(t, w.Write(f))
		}
		Check(t, w.Close())
		recording := tempCopy(t, out.Bytes())
		if got := soundFormats(t, recording); !slices.Equal(got, wantFormats) {
			t.Errorf("%s: ffmpeg decodes %v, and from the source %v", format, got, wantFormats)
		}
		if got := decodedSound(t, recording); got != wantSound {
			t.Errorf("%s: the sound differs, with %d bytes of %d", format, len(got), len(wantSound))
		}
	}
}

func TestANewTableOfStreamsIsFollowed(t *testing.T) {
	t.Parallel()
	before := mediatest.Clip(t, "-an", "-c:v", "libx264", "-f", "mpegts")
	after := mediatest.Clip(t, "-c:v", "libx264", "-c:a", "aac", "-mpegts_start_pid", "512", "-f", "mpegts")
	var warnings []string
	cfg := &Config{Warn: func(text string) { warnings = append(warnings, text) }}
	frames := Must(mediatest.ReadAll(Must(NewReader(bytes.NewReader(slices.Concat(before, after, after)), cfg))))
	if len(frames) != 15 {
		t.Errorf("%d pictures of 15 came, across a change of PID", len(frames))
	}
	if len(warnings) != 1 || !strings.Contains(warnings[0], "track 2 is left out: its AAC was added") {
		t.Errorf("the warnings are %q", warnings)
	}
}

func TestAPipeGetsEachFrameAtOnce(t *testing.T) {
	t.Parallel()
	r := Must(NewReader(bytes.NewReader(mediatest.Clip(t, "-c:v", "libx264", "-c:a", "aac", "-f", "mpegts")), nil))
	frames := Must(mediatest.ReadAll(r))
	for _, format := range []string{"ts", "mkv"} {
		var out bytes.Buffer
		w := Must(NewWriter(&out, &Config{Format: format, FragmentTime: 1}))
		Must(w.Start(r.Tracks()...))
		for i, f := range frames {
			size := out.Len()
			Check(t, w.Write(f))
			if size > 0 && out.Len() == size || i == len(frames)-1 && size == 0 {
				t.Errorf("%s holds back frame %d", format, i)
			}
		}
	}
}
