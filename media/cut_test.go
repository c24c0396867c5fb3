package media

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/media/internal/mediatest"
)

// recordings has ffmpeg's options for each kind of file that can be read up to a cut.
var recordings = map[string]string{
	"aac.ts":         "-c:v libx264 -c:a aac",
	"latm.ts":        "-c:v libx264 -c:a aac -mpegts_flags latm",
	"eac3.ts":        "-vn -c:a eac3",
	"mp2.m2ts":       "-vn -c:a mp2",
	"pcm.m2ts":       "-vn -c:a pcm_bluray",
	"aac.mkv":        "-c:v libx264 -c:a aac -cluster_time_limit 100",
	"pcm.mkv":        "-vn -c:a pcm_s24le -ar 8000",
	"opus.webm":      "-c:v libvpx -c:a libopus -ac 6 -live 1",
	"fragmented.mp4": "-c:v libx264 -c:a ac3 -g 3 -movflags frag_keyframe+delay_moov",
	"aac.flv":        "-c:v libx264 -c:a aac",
	"mp3.flv":        "-vn -c:a libmp3lame -ar 44100",
	"vp8.ivf":        "-an -c:v libvpx",
	"opus.ogg":       "-vn -c:a libopus -page_duration 60000",
	"pcm.wav":        "-vn -ar 8000",
	"bare.aac":       "-vn",
	"bare.latm":      "-vn -c:a aac",
	"bare.mp3":       "-vn",
	"bare.ac3":       "-vn",
}

// makeRecordings returns the files by name.
func makeRecordings(t testing.TB, seconds float64) map[string][]byte {
	dir := t.TempDir()
	args := strings.Fields(fmt.Sprintf(
		"-v error -f lavfi -i testsrc2=s=64x64:r=25:d=%g -f lavfi -i sine=r=48000:d=%[1]g", seconds))
	for name, options := range recordings {
		args = append(append(args, strings.Fields(options)...), filepath.Join(dir, name))
	}
	Run(t, "ffmpeg", args...)
	files := map[string][]byte{}
	for name := range recordings {
		files[name] = Must(os.ReadFile(filepath.Join(dir, name)))
	}
	return files
}

// readByKind returns the frames that come before any error, and the warnings.
func readByKind(in io.Reader) (frames map[string][]Frame, warnings string, _ error) {
	r, err := NewReader(in, &Config{Warn: func(text string) { warnings += text }})
	if err != nil {
		return nil, warnings, err
	}
	all, err := mediatest.ReadAll(r)
	frames = map[string][]Frame{}
	for _, f := range all {
		kind := r.Tracks()[f.Track].Kind()
		frames[kind] = append(frames[kind], f)
	}
	return frames, warnings, err
}

func TestACutFileGivesACorrectPrefix(t *testing.T) {
	t.Parallel()
	for name, whole := range makeRecordings(t, 0.4) {
		want, _, err := readByKind(bytes.NewReader(whole))
		Check(t, err)
		rng := rand.New(rand.NewPCG(1, 2))
		var partial int
		for i := range 300 {
			size := rng.IntN(len(whole))
			var in io.Reader = bytes.NewReader(whole[:size])
			if i%2 == 0 {
				in = bytes.NewBuffer(whole[:size]) // as a pipe
			}
			got, warnings, err := readByKind(in)
			if len(got) > 0 && err != nil && strings.Contains(err.Error(), "cut short") {
				partial++
			}
			if strings.Contains(warnings, "may be cut short") { // between two packets of MPEG-TS
				got["video"] = got["video"][:len(got["video"])-1]
			}
			for kind, frames := range got {
				for j, f := range frames {
					w := want[kind][j]
					endsPCM := name == "pcm.wav" && j == len(frames)-1 && bytes.HasPrefix(w.Data, f.Data)
					if f.PTS != w.PTS || f.Keyframe != w.Keyframe || !bytes.Equal(f.Data, w.Data) && !endsPCM {
						t.Fatalf("%s, cut at %d: %s frame %d differs", name, size, kind, j)
					}
				}
			}
		}
		if partial < 100 {
			t.Errorf("%s: only %d of 300 cuts gave frames and then the reason", name, partial)
		}
	}
}

// BenchmarkTenTimesAsLong reports how the cost of reading grows with a file. Ten is in proportion.
func BenchmarkTenTimesAsLong(b *testing.B) {
	short, long := makeRecordings(b, 20), makeRecordings(b, 200)
	cost := func(file []byte) (seconds, allocated float64) {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		start := time.Now()
		r := Must(openBytes(file))
		for err := error(nil); err == nil; {
			_, err = r.Read()
		}
		seconds = time.Since(start).Seconds()
		runtime.ReadMemStats(&after)
		return seconds, float64(after.TotalAlloc - before.TotalAlloc)
	}
	for name := range recordings {
		b.Run(name, func(b *testing.B) {
			least := [2]float64{1e9, 1e9}
			var allocated [2]float64
			for b.Loop() {
				for i, file := range [][]byte{short[name], long[name]} {
					var seconds float64
					seconds, allocated[i] = cost(file)
					least[i] = min(least[i], seconds)
				}
			}
			b.ReportMetric(least[1]/least[0], "time-ratio")
			b.ReportMetric(allocated[1]/allocated[0], "memory-ratio")
		})
	}
}
