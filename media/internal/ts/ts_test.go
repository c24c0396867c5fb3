package ts

import (
	"bufio"
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
	"github.com/dccpmedia/dccpmedia/media/internal/mediatest"
)

func read(file []byte) (*Reader, []container.Frame) {
	r := testenv.Must(NewReader(bufio.NewReader(bytes.NewReader(file))))
	return r, testenv.Must(mediatest.ReadAll(r))
}

func TestTimeRunsOn(t *testing.T) {
	clip := func(offset string) []byte {
		return mediatest.Clip(t, "-an", "-c:v", "libx264", "-bf", "0", "-output_ts_offset", offset, "-f", "mpegts")
	}
	// The clock wraps at 95443.718 s, and ffmpeg adds 1.4 s.
	plain, wrapping := clip("0"), clip("95442.2")
	for name, c := range map[string]struct {
		file   []byte
		start  time.Duration
		frames int
	}{
		"across the wrap": {wrapping, 0, 5},
		"before the wrap": {clip("95420"), 0, 5},
		"after 50 s":      {clip("50"), 0, 5},
		"at noon":         {clip("43200"), 0, 5},
		"joined":          {slices.Concat(plain, plain, clip("500")), 1400 * time.Millisecond, 15},
		"begun anywhere":  {slices.Concat(plain[len(plain)-100:], plain), 1400 * time.Millisecond, 5},
	} {
		_, frames := read(c.file)
		if len(frames) != c.frames {
			t.Errorf("%s: %d frames", name, len(frames))
		}
		for i, f := range frames {
			if want := c.start + time.Duration(i)*40*time.Millisecond; (f.PTS - want).Abs() > 20*time.Microsecond {
				t.Errorf("%s: frame %d is at %v, want %v", name, i, f.PTS, want)
			}
		}
	}
}

func TestNoDamagedFrameComesOut(t *testing.T) {
	whole := mediatest.Clip(t, "-an", "-c:v", "libx264", "-bf", "0", "-g", "2", "-f", "mpegts")
	_, want := read(whole)
	var warned int
	for at := 3 * packetLen; at < len(whole)-packetLen; at += packetLen {
		r, got := read(slices.Concat(whole[:at], whole[at+packetLen:]))
		warned += len(r.Warnings())
		previous := -1
		for _, f := range got {
			i := slices.IndexFunc(want, func(w container.Frame) bool { return bytes.Equal(w.Data, f.Data) })
			if i < 0 || !f.Key && i != previous+1 {
				t.Fatalf("without packet %d, the frame at %v is damaged or lacks the one before", at/packetLen, f.PTS)
			}
			previous = i
		}
	}
	if warned == 0 {
		t.Error("no loss was mentioned")
	}
}

func TestAnotherAACProfileIsLeftOut(t *testing.T) {
	r, frames := read(mediatest.Clip(t, "-c:v", "libx264", "-c:a", "aac", "-profile:a", "aac_main", "-f", "mpegts"))
	warnings := strings.Join(r.Warnings(), "")
	if len(frames) != 5 || len(r.Tracks()) != 1 || !strings.HasPrefix(warnings, "track 2 is left out") {
		t.Errorf("%d frames of %v, and %q", len(frames), r.Tracks(), r.Warnings())
	}
}

func FuzzReader(f *testing.F) {
	f.Add(mediatest.Clip(f, strings.Fields("-vn -c:a pcm_bluray -t 0.01 -mpegts_m2ts_mode 1 -f mpegts")...))
	f.Add(mediatest.Clip(f, strings.Fields("-vn -c:a aac -mpegts_m2ts_mode 1 -f mpegts")...))
	f.Add(mediatest.Clip(f, strings.Fields("-c:v libx264 -c:a aac -f mpegts")...))
	f.Add(mediatest.Clip(f, strings.Fields("-c:v libx264 -c:a libopus -f mpegts")...))
	f.Fuzz(func(t *testing.T, file []byte) {
		if r, err := NewReader(bufio.NewReader(bytes.NewReader(file))); err == nil {
			mediatest.Exercise(t, r)
		}
	})
}
