package interop

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dccpmedia/dccpmedia/internal/testkit/chromium"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// These are kinds of ordinary file that the first release got wrong, or refused.
func TestOrdinaryFiles(t *testing.T) {
	t.Parallel()
	Need(t, "ffmpeg", "ffprobe")
	const late = "-output_ts_offset "
	const fragments = "-movflags frag_keyframe+empty_moov"
	dir := tinyClips(t, 2, map[string]string{
		"plain.mp4": h264 + aac, "plain.ts": h264 + aac, "plain.mkv": h264 + aac, "plain.flv": h264 + aac,
		"fragments.mp4": h264 + aac + fragments,
		"wrap.ts":       h264 + aac + late + "95441.5", "before the wrap.ts": h264 + aac + late + "95420",
		"late.ts": h264 + aac + late + "50", "late.mkv": h264 + aac + late + "50", "late.flv": h264 + aac + late + "50",
		"wide.mp4": h264 + "-an -vf setsar=4/3 -t 0.2", "wide.hevc": h265 + "-an -vf setsar=4/3 -t 0.2",
		"wide box.mp4": h264 + "-an -t 0.2",
		"ac3.mkv":      vp9 + "-c:a ac3 -t 0.2", "pcm.mkv": h264 + "-c:a pcm_s16le -t 0.2",
		"alpha.webm": vp9 + "-an -pix_fmt yuva420p -metadata:s:v stereo_mode=left_right -t 0.2",
		"cover.png":  "-an -frames:v 1", "french.ts": h264 + aac + "-metadata:s:a language=fra -t 0.2",
		"french.opus": opus + "-vn -metadata:s:a language=fra -metadata:s:a title=Voix -t 0.2",
	})
	f := ordinaryFiles{dir}
	sideBySide(t, map[string]func(*testing.T){
		"PES packets that do not line up": f.unaligned,
		"a late start":                    f.lateStart,
		"an edit list's start":            f.editStart,
		"an edit list's end":              f.editEnd,
		"a receiver that cannot finish":   f.receiverFails,
		"Chrome's recording":              f.chrome,
		"a recording that was cut off":    f.cutOff,
		"sound that the output lacks":     f.soundLeftOut,
		"pixel aspect":                    f.aspect,
		"HDR levels":                      f.hdr,
		"labels in MPEG-TS and Ogg":       f.labels,
		"what is not carried":             f.extras,
	})
}

// ordinaryFiles is the folder of clips that those tests share.
type ordinaryFiles struct{ dir string }

func (f ordinaryFiles) path(name string) string { return filepath.Join(f.dir, name) }

// remux runs ffmpeg in the folder, and returns the path of its output.
func (f ordinaryFiles) remux(t *testing.T, options, output string) string {
	t.Helper()
	cmd := exec.Command("ffmpeg", append(strings.Fields("-v error "+options), output)...)
	cmd.Dir = f.dir
	if log, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, log)
	}
	return f.path(output)
}

// record copies a file over, and wants a warning with that text, or none if it is empty.
func record(t *testing.T, source, extension, warning string) string {
	t.Helper()
	recording := filepath.Join(t.TempDir(), "out."+extension)
	log := copyOver(t, source, recording)
	if strings.Count(log, "warning: ") != min(len(warning), 1) || !strings.Contains(log, warning) {
		t.Errorf("%s to %s: want a warning of %q only, in\n%s", filepath.Base(source), extension, warning, log)
	}
	return recording
}

func expectSamePlayAs(t *testing.T, source, recording string) {
	t.Helper()
	all := decodeAll(t, "", source, recording)
	expectSamePlay(t, filepath.Base(source), all[source], all[recording])
}

func (ordinaryFiles) unaligned(t *testing.T) {
	for name, warning := range map[string]string{"captions": "", "id3": "track 2 is left out"} {
		source := Samples(t, "samples/awkward/h264_pes_unaligned_"+name+".ts")[0]
		expectSamePlayAs(t, source, record(t, source, "mp4", warning))
	}
}

func (f ordinaryFiles) lateStart(t *testing.T) {
	var recordings []string
	for _, name := range []string{"wrap.ts", "before the wrap.ts", "late.ts", "late.mkv", "late.flv"} {
		recordings = append(recordings, record(t, f.path(name), "mp4", ""))
	}
	all := decodeAll(t, "", recordings...)
	for i, recording := range recordings {
		got := all[recording]
		if len(got.pictures) != 50 || got.pictures[0].seconds > 0.1 || math.Abs(got.soundAt) > 0.1 {
			t.Errorf("file %d: the sound starts at %v, and the pictures are %v", i, got.soundAt, got.pictures)
		}
	}
}

func (f ordinaryFiles) editStart(t *testing.T) {
	source := f.remux(t, "-ss 1.3 -i plain.mp4 -c copy", "cut.mp4")
	expectSameMedia(t, source, record(t, source, "mp4", ""))
	record(t, source, "mkv", "which Matroska cannot hide")
	record(t, source, "ts", "which MPEG-TS cannot hide")
	fragments := f.remux(t, "-ss 1.3 -i plain.mp4 -c copy -movflags frag_keyframe+delay_moov", "cut fragments.mp4")
	record(t, fragments, "mkv", "which Matroska cannot hide")
}

func (ordinaryFiles) editEnd(t *testing.T) {
	source := Samples(t, "samples/awkward/h264_editlist_end.mp4")[0]
	expectSameMedia(t, source, record(t, source, "mp4", ""))
	record(t, source, "mkv", "which Matroska cannot hide")
}

// The clip is so short that nothing is written before the stream ends.
func (f ordinaryFiles) receiverFails(t *testing.T) {
	for _, extension := range []string{"mp4", "mkv"} {
		receiver := startListener(t, exec.CommandContext(t.Context(), "sh", "-c", `ulimit -f 1; exec "$@"`, "sh",
			sendrecv(), "recv", filepath.Join(t.TempDir(), "out."+extension)))
		sender := launch(t, "send", f.path("wide.mp4"), "--to", receiver.address, "--lossless")
		expectLastLine(t, receiver.expect(t, 1), "file too large")
		expectLastLine(t, sender.expect(t, 1), "the receiver ended the call")
	}
}

func (ordinaryFiles) chrome(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = w.Write([]byte("<!doctype html><title>recorder</title>"))
	}))
	defer server.Close()
	page := chromium.Open(t, server.URL)
	page.Await("document.title == 'recorder'")
	url := chromium.Eval[string](page, `(async () => {
		const camera = await navigator.mediaDevices.getUserMedia({video: {width: 160, height: 120}, audio: true})
		const recorder = new MediaRecorder(camera, {mimeType: 'video/webm;codecs=h264,opus'})
		const parts = []
		recorder.ondataavailable = e => parts.push(e.data) == 5 && recorder.stop()
		await new Promise(done => { recorder.onstop = done; recorder.start(100) })
		const file = new FileReader()
		await new Promise(done => { file.onload = done; file.readAsDataURL(new Blob(parts)) })
		return file.result
	})()`)
	_, encoded, _ := strings.Cut(url, "base64,")
	file := Must(base64.StdEncoding.DecodeString(encoded))
	if !bytes.Contains(file, []byte("\x00\x00\x00\x01\x67")) {
		t.Fatal("the browser's file has no start codes")
	}
	source := filepath.Join(t.TempDir(), "chrome.webm")
	Check(t, os.WriteFile(source, file, 0o600))
	expectSamePlayAs(t, source, record(t, source, "mkv", ""))
}

func (f ordinaryFiles) cutOff(t *testing.T) {
	files := []string{f.path("plain.mp4")}
	for _, name := range []string{"plain.ts", "plain.mkv", "fragments.mp4", "plain.flv"} {
		whole := Must(os.ReadFile(f.path(name)))
		source, recording := filepath.Join(t.TempDir(), name), filepath.Join(t.TempDir(), name+".mkv")
		Check(t, os.WriteFile(source, whole[:len(whole)*3/4|1], 0o600))
		address, wait := listen(t, "recv", recording)
		expectLastLine(t, launch(t, "send", source, "--to", address, "--lossless").expect(t, 1), "it is cut short")
		wait()
		files = append(files, recording)
	}
	all := decodeAll(t, "", files...)
	for _, recording := range files[1:] {
		got := all[recording].pictures
		isUnknown := func(g hashed) bool {
			return !slices.ContainsFunc(all[files[0]].pictures, func(w hashed) bool { return w.md5 == g.md5 })
		}
		if len(got) < 25 || slices.ContainsFunc(got, isUnknown) {
			t.Errorf("%s has the pictures %v", filepath.Base(recording), got)
		}
	}
}

func (f ordinaryFiles) soundLeftOut(t *testing.T) {
	expectCarried(t, f.path("ac3.mkv"), record(t, f.path("ac3.mkv"), "webm", "track 2 (AC-3) is left out"), "a")
	expectCarried(t, f.path("pcm.mkv"), record(t, f.path("pcm.mkv"), "ts", "track 2 (16-bit PCM) is left out"), "a")
}

func (f ordinaryFiles) aspect(t *testing.T) {
	for _, name := range []string{"wide.mp4", "wide.hevc"} {
		if got := probe(t, record(t, f.path(name), "mkv", ""))[0].Aspect; got != "4:3" {
			t.Errorf("%s has pixels of %s in Matroska", name, got)
		}
	}
	boxed := f.remux(t, "-i plain.mp4 -t 0.2 -c copy -aspect 16:9", "boxed.mp4")
	if got := probe(t, record(t, boxed, "mkv", ""))[0].Aspect; got != "4:3" {
		t.Errorf("pixels that only MP4 describes are %s in Matroska", got)
	}
	record(t, boxed, "ts", "cannot store the source's pixel aspect")
}

// withBox returns an MP4 file that has another box in place of its pasp and btrt boxes, of 36 bytes together.
// ffmpeg has no option for the boxes that these tests need.
func (f ordinaryFiles) withBox(t *testing.T, name, kind, body string) string {
	file := Must(os.ReadFile(f.path("wide box.mp4")))
	at := bytes.LastIndex(file, []byte("pasp")) - 4
	copy(file[at:], "\x00\x00\x00\x24"+kind+body+strings.Repeat("\x00", 28-len(body)))
	Check(t, os.WriteFile(f.path(name), file, 0o600))
	return f.path(name)
}

func (f ordinaryFiles) hdr(t *testing.T) {
	// The display has BT.2020's primaries, and from 0.005 to 1000 cd/m².
	const display = "\x21\x34\x9b\xaa\x19\x96\x08\xfc\x8a\x48\x39\x08\x3d\x13\x40\x42\x00\x98\x96\x80\x00\x00\x00\x32"
	for kind, body := range map[string]string{"mdcv": display, "clli": "\x03\xe8\x01\x90"} {
		source := f.withBox(t, kind+".mp4", kind, body)
		want := levelsOf(t, source)
		inMatroska := record(t, source, "mkv", "")
		back := record(t, f.remux(t, "-i "+source+" -c copy", kind+".mkv"), "mp4", "")
		for _, recording := range []string{inMatroska, back} {
			if got := levelsOf(t, recording); len(want) < 2 || !slices.Equal(got, want) {
				t.Errorf("%s has the levels %v, want %v", filepath.Base(recording), got, want)
			}
		}
	}
}

// levelsOf lists the numbers in the side data of a file's video.
func levelsOf(t *testing.T, path string) (levels []string) {
	for _, data := range probe(t, path)[0].SideData {
		for name, text := range data {
			number, divisor := 0.0, 1.0
			if n, _ := fmt.Sscanf(strings.Trim(string(text), `"`), "%g/%g", &number, &divisor); n > 0 {
				levels = append(levels, fmt.Sprintf("%s=%.5f", name, number/divisor))
			}
		}
	}
	slices.Sort(levels)
	return levels
}

func (f ordinaryFiles) labels(t *testing.T) {
	if tags := probe(t, record(t, f.path("french.ts"), "ts", ""))[1].Tags; tags.Language != "fra" {
		t.Errorf("MPEG-TS has the tags %+v", tags)
	}
	if tags := probe(t, record(t, f.path("french.opus"), "opus", ""))[0].Tags; tags.Language+tags.Title != "fraVoix" {
		t.Errorf("Ogg has the tags %+v", tags)
	}
	record(t, f.path("french.opus"), "ts", "cannot store the source's track title")
}

func (f ordinaryFiles) extras(t *testing.T) {
	const chapters = ";FFMETADATA1\n[CHAPTER]\nTIMEBASE=1/10\nSTART=0\nEND=2\ntitle=One\n"
	Check(t, os.WriteFile(f.path("chapters.txt"), []byte(chapters), 0o600))
	const inputs = "-i plain.mp4 -i cover.png -i chapters.txt -map_chapters 2 -t 0.2 "
	const attached = "-attach cover.png -metadata:s:t mimetype=image/png"
	const both = "chapters, cover art"
	for source, want := range map[string]string{
		f.remux(t, inputs+"-map 0 -map 1 -c copy -disposition:v:1 attached_pic", "extras.mp4"): both,
		f.remux(t, inputs+"-map 0 -c copy "+attached, "extras.mkv"):                            both,
		f.remux(t, inputs+"-map 0:a -map 1 -c:v copy", "extras.mp3"):                           both,
		f.remux(t, inputs+"-map 0:a", "extras.opus"):                                           "chapters",
		f.path("alpha.webm"): "alpha channel, stereo 3D layout",
		f.withBox(t, "vision.mp4", "dvvC", "\x01\x00\x12\x35"): "Dolby Vision record",
	} {
		record(t, source, "mkv", "it is sent without its "+want+"\n")
	}
}
