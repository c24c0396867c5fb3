package interop

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// A crossing is a pair of codecs, the containers that ffmpeg is to put them in, and those to record each to.
type crossing struct{ options, from, to string }

var crossings = map[string]crossing{
	"h264 aac":       {h264 + aac, "mp4 mov mkv ts m2ts flv", "mp4 mkv ts"},
	"h264 latm":      {h264 + aac + "-mpegts_flags latm", "ts", "mp4 mkv ts"},
	"h264 aac, pce":  {h264 + aac + "-af aformat=channel_layouts=5.1(side)", "mp4 mkv ts", "mp4 mkv ts"},
	"h264 mp3":       {h264 + "-c:a libmp3lame", "mp4 mov mkv ts m2ts flv", "mp4 mkv ts"},
	"h264 mp2":       {h264 + "-c:a mp2 -b:a 384k -ar 32000", "mp4 mkv ts", "mp4 mkv ts"},
	"h265 ac3":       {h265 + "-c:a ac3 -ac 6", "mp4 mkv ts m2ts", "mp4 mkv ts"},
	"h265 eac3":      {h265 + "-c:a eac3 -ac 6 -ar 44100", "mp4 mkv ts", "mp4 mkv ts"},
	"h264 opus":      {h264 + opus, "mp4 mkv ts", "mp4 mkv ts"},
	"h264 opus 5.1":  {h264 + opus + "-ac 6 -b:a 192k", "mp4 mkv ts", "mp4 mkv ts"},
	"h264 s16le":     {h264 + "-c:a pcm_s16le -ar 44100", "mov mkv flv", "mp4 mkv"},
	"h264 s16be":     {h264 + "-c:a pcm_s16be -ac 1", "mov mkv", "mp4 mkv"},
	"h264 s24le":     {h264 + "-c:a pcm_s24le -ar 96000", "mov mkv", "mp4 mkv"},
	"h264 s24be":     {h264 + "-c:a pcm_s24be -ac 6", "mov mkv", "mp4 mkv"},
	"h264 Blu-ray":   {h264 + "-c:a pcm_bluray -af aformat=channel_layouts=5.1(side)", "m2ts", "mp4 mkv"},
	"h264 mu-law":    {h264 + "-c:a pcm_mulaw -ar 8000 -ac 1", "mov mkv flv", "mp4 mkv"},
	"h264 A-law":     {h264 + "-c:a pcm_alaw -ar 8000", "mov mkv", "mp4 mkv"},
	"vp8 opus":       {vp8 + opus, "mkv webm", "mkv webm"},
	"vp9 opus 7.1":   {vp9 + opus + "-ac 8 -b:a 900k", "mp4 mkv webm", "mp4 mkv webm"},
	"av1 opus":       {av1 + opus, "mp4 mkv webm", "mp4 mkv webm"},
	"vp8":            {vp8 + "-an", "ivf webm", "ivf mkv webm"},
	"vp9":            {vp9 + "-an", "ivf mp4 webm", "ivf mp4 webm"},
	"av1":            {av1 + "-an", "ivf mp4 mkv", "ivf mp4 mkv"},
	"h264":           {h264 + "-an -bf 0", "h264 mp4 ts", "h264 mp4 mkv ts"},
	"h265":           {h265 + "-an -tune zerolatency", "hevc mkv ts", "hevc mp4 mkv ts"},
	"bare opus 5.1":  {opus + "-vn -ac 6 -b:a 192k", "opus mp4 webm ts", "opus mp4 webm ts"},
	"bare aac":       {aac + "-vn", "aac latm", "mp4 mkv ts"},
	"bare mp3":       {"-vn -c:a libmp3lame -ar 11025", "mp3 wav", "mp4 mkv ts"},
	"bare mp2":       {"-vn -c:a mp2 -ar 24000", "mp2", "mp4 mkv ts"},
	"bare ac3":       {"-vn -c:a ac3", "ac3", "mp4 mkv ts"},
	"bare eac3":      {"-vn -c:a eac3 -b:a 3000k", "eac3", "mp4 mkv ts"},
	"16-bit WAV":     {"-vn -c:a pcm_s16le -ar 22050", "wav", "mp4 mkv"},
	"24-bit WAV":     {"-vn -c:a pcm_s24le -rf64 always", "wav", "mp4 mkv"},
	"WAV with G.711": {"-vn -c:a pcm_alaw -ar 16000", "wav", "mp4 mkv"},
}

func TestEveryContainerCrossesWithEveryOther(t *testing.T) {
	t.Parallel()
	Need(t, "ffmpeg")
	tests := map[string]func(*testing.T){}
	for name, c := range crossings {
		tests[name] = c.run
	}
	sideBySide(t, tests)
}

func (c crossing) run(t *testing.T) {
	options := map[string]string{}
	for from := range strings.FieldsSeq(c.from) {
		options["in."+from] = c.options
	}
	dir := tinyClips(t, 0.32, options)
	var files []string
	sourceOf := map[string]string{}
	for name := range options {
		source := filepath.Join(dir, name)
		files = append(files, source)
		for to := range strings.FieldsSeq(c.to) {
			recording := source + "." + to
			if log := copyOver(t, source, recording); strings.Contains(log, "left out") {
				t.Errorf("%s to %s: %s", name, to, log)
			}
			files = append(files, recording)
			sourceOf[recording] = source
		}
	}
	var decoder string
	if strings.Contains(c.options, "-c:a mp2") { // ffmpeg would use this one for MP4 only, and it rounds differently
		decoder = "-c:a mp3float"
	}
	all := decodeAll(t, decoder, files...)
	for recording, source := range sourceOf {
		expectSamePlay(t, filepath.Base(recording), all[source], all[recording])
	}
}

// Each source says what its container can, and only there: the frames are made without it.
func TestColourAspectAndLabelsCross(t *testing.T) {
	t.Parallel()
	Need(t, "ffmpeg", "ffprobe")
	const facts = "-map 0:v -map 0:a -map 0:a -c copy -aspect 2:1 " +
		"-color_primaries bt2020 -color_trc smpte2084 -colorspace bt2020nc -color_range tv " +
		"-metadata:s:a:0 language=fra -metadata:s:a:1 language=jpn -metadata:s:a:1 title=Ōtō:a=1;b " +
		"-disposition:v default -disposition:a:0 0 -disposition:a:1 default"
	dir := tinyClips(t, 0.2, map[string]string{"vp9.nut": vp9 + opus + "-colorspace bt2020nc", "h264.nut": h264 + aac})
	tests := map[string]func(*testing.T){}
	for name, containers := range map[string][]string{"vp9.nut": {"mp4", "mkv", "webm"}, "h264.nut": {"mp4", "mkv"}} {
		for _, from := range containers {
			tests[name+" "+from] = func(t *testing.T) {
				source := filepath.Join(t.TempDir(), "in."+from)
				args := slices.Concat([]string{"-v", "error", "-i", filepath.Join(dir, name)}, strings.Fields(facts))
				Run(t, "ffmpeg", append(args, source)...)
				want := factsOf(t, source)
				if !strings.Contains(want, "3:2 bt2020 smpte2084") || !strings.Contains(want, "jpn") {
					t.Fatalf("the source says only %s", want)
				}
				for _, to := range containers {
					copyOver(t, source, source+"."+to)
					if got := factsOf(t, source+"."+to); got != want {
						t.Errorf("%s says\n%s, want\n%s", to, got, want)
					}
					expectTitle(t, source+"."+to, "Ōtō:a=1;b")
				}
			}
		}
	}
	sideBySide(t, tests)
}

func factsOf(t *testing.T, path string) (facts string) {
	t.Helper()
	for _, s := range probe(t, path) {
		language := strings.TrimPrefix(s.Tags.Language, "und")
		facts += fmt.Sprintln(s.Aspect, s.Primaries, s.Transfer, s.Matrix, s.Range, language, s.Disposition.Default)
	}
	return facts
}

func expectTitle(t *testing.T, path, want string) {
	t.Helper()
	// Of MP4's two places for a title, ffprobe shows only the handler's name.
	if tags := probe(t, path)[2].Tags; tags.Title != want && tags.Handler != want {
		t.Errorf("%s has the tags %+v", filepath.Base(path), tags)
	}
}
