package interop

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// patient keeps a busy test machine from making frames late.
const patient = "--latency=10s"

// carry sends a file to a recording with the given extension, and returns that and
// what both ends said.
func carry(t *testing.T, source, extension string, sendFlags ...string) (recording, log string) {
	t.Helper()
	recording = filepath.Join(t.TempDir(), "out."+extension)
	address, wait := listen(t, "recv", recording, patient)
	sent, err := command(t,
		slices.Concat([]string{"send", source, "--to", address, patient}, sendFlags)...).CombinedOutput()
	if err != nil {
		t.Fatalf("send: %v\n%s", err, sent)
	}
	if log = string(sent) + wait(); !strings.Contains(log, "; everything arrived") {
		t.Errorf("the summary is\n%s", log)
	}
	return recording, log
}

func TestSamplesArriveExact(t *testing.T) {
	t.Parallel()
	Need(t, "ffmpeg")
	tests := map[string]func(*testing.T){}
	for _, source := range slices.DeleteFunc(Samples(t, "samples/media/*"),
		func(p string) bool { return filepath.Ext(p) == ".md" }) {
		name := filepath.Base(source)
		tests[name] = func(t *testing.T) {
			recording, log := carry(t, source, filepath.Ext(name)[1:])
			if strings.Contains(log, "warning") {
				t.Errorf("want no warning in\n%s", log)
			}
			expectSameMedia(t, source, recording)
		}
	}
	sideBySide(t, tests)
}

// The options of ffmpeg for each codec. The video has B-frames or hidden frames.
const (
	h264 = "-c:v libx264 -preset veryfast -g 12 "
	h265 = "-c:v libx265 -preset ultrafast -g 12 -x265-params log-level=error:pools=1 "
	vp8  = "-c:v libvpx -g 12 -cpu-used 8 "
	vp9  = "-c:v libvpx-vp9 -g 20 -cpu-used 5 "
	av1  = "-c:v libaom-av1 -g 12 -cpu-used 8 "
	aac  = "-c:a aac "
	opus = "-c:a libopus "
)

func TestContainersAndCodecs(t *testing.T) {
	t.Parallel()
	Need(t, "ffmpeg")
	const fragmented = "-movflags frag_keyframe+empty_moov+delay_moov "
	const uneven = "-vf select=mod(n\\,5)*mod(n\\,7)+eq(n\\,0) -fps_mode vfr "
	tests := map[string]func(*testing.T){}
	// Each codec comes out of, and goes into, each container that holds it.
	for name, c := range map[string]struct{ from, options, to, leftOut string }{
		"h264 aac, uneven":      {"mp4", h264 + aac + uneven, "mkv", ""},
		"h264 opus, fragmented": {"mp4", h264 + opus + fragmented, "ts", ""},
		"h264 aac, QuickTime":   {"mov", h264 + aac + "-ar 44100 -timecode 01:00:00:00", "mov", ""},
		"h264, 10 bits":         {"mkv", h264 + aac + "-pix_fmt yuv422p10le", "mp4", ""},
		"h264, 70 slices":       {"ts", h264 + aac + "-x264-params slice-max-mbs=1", "ts", ""},
		"h264, interlaced":      {"m2ts", h264 + "-an -flags +ildct", "mkv", ""},
		"h265 aac":              {"mp4", h265 + aac, "ts", ""},
		"h265 opus":             {"mkv", h265 + opus, "mp4", ""},
		"h265 opus, broadcast":  {"ts", h265 + opus, "mkv", ""},
		"vp8 opus":              {"webm", vp8 + opus + uneven, "mkv", ""},
		"vp8 alone":             {"mkv", vp8 + opus, "ivf", "a"},
		"vp8":                   {"ivf", vp8 + "-an", "webm", ""},
		"vp9 opus":              {"webm", vp9 + opus + "-live 1", "mp4", ""},
		"vp9 alone":             {"mp4", vp9 + "-an", "ivf", ""},
		"vp9, 4:4:4":            {"ivf", vp9 + "-an -pix_fmt yuv444p", "webm", ""},
		"av1 opus":              {"mp4", av1 + opus, "webm", ""},
		"av1 alone":             {"mkv", av1 + "-an", "ivf", ""},
		"av1, decoder model":    {"ivf", av1 + "-an -aom-params timing-info=model", "mp4", ""},
		"opus":                  {"opus", opus + "-vn -ac 2", "webm", ""},
		"opus alone":            {"mp4", h264 + opus, "opus", "v"},
		"aac, 6 channels":       {"m4a", aac + "-vn -ac 6", "mp4", ""},
	} {
		tests[name] = func(t *testing.T) {
			source := encode(t, "in."+c.from, 1, c.options)
			recording, _ := carry(t, source, c.to)
			expectCarried(t, source, recording, c.leftOut)
		}
	}

	// A byte stream has no times: they must come back from the picture order counts.
	for extension, options := range map[string]string{"h264": h264 + "-r 30000/1001", "h265": h265} {
		tests["byte stream, "+extension] = func(t *testing.T) {
			source := encode(t, "in.mp4", 1, options+" -an")
			bare, _ := carry(t, source, extension)
			recording, _ := carry(t, bare, "mp4")
			expectSameMedia(t, source, recording)
		}
	}
	tests["cut by an edit list"] = func(t *testing.T) {
		source := filepath.Join(t.TempDir(), "cut.mp4")
		Run(t, "ffmpeg", "-v", "error", "-ss", "0.3", "-i", encode(t, "in.mp4", 1, h264+aac), "-c", "copy", source)
		recording, _ := carry(t, source, "mp4")
		expectSameMedia(t, source, recording)
	}
	tests["long Opus packets"] = testLongOpusPackets
	tests["a change of size"] = testChangeOfSize
	sideBySide(t, tests)
}

func testLongOpusPackets(t *testing.T) {
	source := encode(t, "in.opus", 0.6, opus+"-vn -frame_duration 60 -b:a 250k -vbr off")
	recording, _ := carry(t, source, "opus")
	if before, after := len(frameHashes(t, source, "a")), len(frameHashes(t, recording, "a")); after != 3*before {
		t.Errorf("%d packets of 60 ms became %d", before, after)
	}
	decode := func(path string) string { return Run(t, "ffmpeg", "-v", "error", "-i", path, "-f", "s16le", "-") }
	if want, got := decode(source), decode(recording); !strings.HasPrefix(got, want) {
		t.Errorf("the sound differs: %d bytes, want %d", len(got), len(want))
	}
}

// testChangeOfSize joins two encodings, which differ in their size and reordering.
func testChangeOfSize(t *testing.T) {
	for _, codec := range []string{h264 + "-f h264", h265 + "-f hevc"} {
		var joined []byte
		for _, options := range []string{" -an -bf 0 -s 96x64", " -an", " -an -bf 0 -s 96x64"} {
			joined = append(joined, Must(os.ReadFile(encode(t, "part", 0.32, codec+options)))...)
		}
		source := filepath.Join(t.TempDir(), "joined")
		Check(t, os.WriteFile(source, joined, 0o600))
		want := frameHashes(t, source, "v")
		for i := range want {
			want[i].seconds = float64(i) / 100
		}
		for extension, shift := range map[string]float64{"mp4": 0, "mkv": 0, "ts": 1} {
			recording, _ := carry(t, source, extension, "--fps", "100")
			expectSameFrames(t, extension, want, frameHashes(t, recording, "v"), shift)
		}
	}
}
