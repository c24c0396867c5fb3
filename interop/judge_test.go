package interop

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// This file has ffmpeg make and judge many files in one run, since starting it costs more than tiny clips do.

// tinyClips has ffmpeg write pictures and a tone to each named file, with that file's options. It returns the folder.
func tinyClips(t *testing.T, seconds float64, options map[string]string) string {
	t.Helper()
	dir := t.TempDir()
	args := strings.Fields(fmt.Sprintf("-v error -f lavfi -i testsrc2=s=64x48:r=25:d=%g "+
		"-f lavfi -i aevalsrc=sin(2000*t)/2|sin(3000*t)/3:s=48000:d=%[1]g", seconds))
	for name, each := range options {
		args = append(append(args, strings.Fields("-threads 1 "+each)...), filepath.Join(dir, name))
	}
	Run(t, "ffmpeg", args...)
	return dir
}

// copyOver sends a file losslessly, wants both ends to succeed, and returns what they said.
func copyOver(t *testing.T, source, recording string) string {
	t.Helper()
	address, wait := listen(t, "recv", recording)
	return launch(t, "send", source, "--to", address, "--lossless").expect(t, 0) + wait()
}

// decoded is what ffmpeg makes of a file.
type decoded struct {
	pictures []hashed
	sound    string  // the samples
	soundAt  float64 // seconds
}

// decodeAll decodes each file. Priming is kept, since not every container can cut it.
func decodeAll(t *testing.T, inputOptions string, paths ...string) map[string]decoded {
	t.Helper()
	dir := t.TempDir()
	inputs := strings.Fields("-v error -xerror -copyts -f lavfi -i anullsrc=d=0.001")
	var outputs []string
	for i, path := range paths {
		inputs = append(inputs, strings.Fields("-threads 1 -flags2:a +skip_manual "+inputOptions)...)
		inputs = append(inputs, "-i", path)
		const listing = "-map %[1]d:v:0? -map %[1]d:a:0? -fps_mode:v passthrough -enc_time_base:v 1:1000000 -f framemd5"
		outputs = append(outputs, strings.Fields(fmt.Sprintf(listing, i+1))...)
		outputs = append(outputs, filepath.Join(dir, fmt.Sprint(i)))
		// An output needs some stream, so a dummy stands behind the file's own.
		outputs = append(outputs, strings.Fields(fmt.Sprintf("-map %d:a:0? -map 0 -c pcm_s32le -f streamhash", i+1))...)
		outputs = append(outputs, filepath.Join(dir, fmt.Sprint(i, "sound")))
	}
	Run(t, "ffmpeg", append(inputs, outputs...)...)
	all := map[string]decoded{}
	for i, path := range paths {
		frames := parseHashes(string(Must(os.ReadFile(filepath.Join(dir, fmt.Sprint(i))))))
		d := decoded{pictures: frames["v"]}
		if len(frames["a"]) > 0 {
			d.sound, _, _ = strings.Cut(string(Must(os.ReadFile(filepath.Join(dir, fmt.Sprint(i, "sound"))))), "\n")
			d.soundAt = frames["a"][0].seconds
		}
		all[path] = d
	}
	return all
}

// expectSamePlay wants the same pictures at the same pace, the same sound, and the same offset between them.
func expectSamePlay(t *testing.T, what string, want, got decoded) {
	t.Helper()
	if len(got.pictures) != len(want.pictures) || got.sound != want.sound || want.sound == "" && want.pictures == nil {
		t.Errorf("%s: %d pictures and the sound %q, want %d and %q",
			what, len(got.pictures), got.sound, len(want.pictures), want.sound)
		return
	}
	const rounding = 0.001 // of Matroska's times
	shift := got.soundAt - want.soundAt
	for i, w := range want.pictures {
		if i == 0 && want.sound == "" {
			shift = got.pictures[0].seconds - w.seconds
		}
		if g := got.pictures[i]; g.md5 != w.md5 || math.Abs(g.seconds-shift-w.seconds) > rounding {
			t.Errorf("%s: picture %d is %v, want %v and a shift of %v", what, i, g, w, shift)
			return
		}
	}
}

// probed is what ffprobe says of a stream.
type probed struct {
	Type        string  `json:"codec_type"`
	Start       float64 `json:"start_time,string"`
	Aspect      string  `json:"sample_aspect_ratio"`
	Primaries   string  `json:"color_primaries"`
	Transfer    string  `json:"color_transfer"`
	Matrix      string  `json:"color_space"`
	Range       string  `json:"color_range"`
	Disposition struct{ Default int }
	Tags        struct {
		Language, Title string
		Handler         string `json:"handler_name"`
	}
	SideData []map[string]json.RawMessage `json:"side_data_list"`
}

func probe(t *testing.T, path string) []probed {
	t.Helper()
	var reply struct{ Streams []probed }
	Check(t, json.Unmarshal([]byte(Run(t, "ffprobe", "-v", "error", "-show_streams", "-of", "json", path)), &reply))
	return reply.Streams
}
