package media

import (
	"bytes"
	"errors"
	"io"
	"reflect"
	"strings"
	"testing"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
	"github.com/dccpmedia/dccpmedia/media/internal/mediatest"
)

// muxers are ffmpeg's options for a file of each container.
var muxers = map[string]string{
	"fragmented": "-c:v libx264 -c:a aac -f mp4 -movflags frag_keyframe+empty_moov+skip_trailer",
	"mkv":        "-c:v libx264 -c:a aac -f matroska",
	"webm":       "-c:v libvpx-vp9 -c:a libopus -f webm",
	"ts":         "-c:v libx264 -c:a aac -f mpegts",
	"ts opus":    "-c:v libx265 -x265-params log-level=error -c:a libopus -f mpegts",
	"ivf":        "-an -c:v libaom-av1 -cpu-used 8 -f ivf",
	"ogg":        "-vn -c:a libopus -f ogg",
}

func openBytes(file []byte) (*Reader, error) { return NewReader(bytes.NewReader(file), nil) }

func openPipe(file []byte) (*Reader, error) { return NewReader(bytes.NewBuffer(file), nil) }

func TestFilesAndPipes(t *testing.T) {
	for name, options := range muxers {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			whole := mediatest.Clip(t, strings.Fields(options)...)
			frames := Must(mediatest.ReadAll(Must(openBytes(whole))))
			piped := Must(mediatest.ReadAll(Must(openPipe(whole))))
			if !reflect.DeepEqual(piped, frames) {
				t.Errorf("%d frames from a pipe differ from the file's %d", len(piped), len(frames))
			}
			for i := 1; i < len(frames); i++ {
				if frames[i].DTS < frames[i-1].DTS {
					t.Errorf("frame %d is due at %v, after one at %v", i, frames[i].DTS, frames[i-1].DTS)
				}
			}

			for _, size := range []int{len(whole) - 1, len(whole) - 7, len(whole)*3/4 | 1} {
				file, err := openBytes(whole[:size])
				if err == nil {
					_, err = mediatest.ReadAll(file)
				}
				if err == nil || !strings.Contains(err.Error(), "cut short") {
					t.Errorf("%d bytes of %d: %v", size, len(whole), err)
				}
				r, err := openPipe(whole[:size])
				if err == nil {
					_, err = mediatest.ReadAll(r)
				}
				if !errors.Is(err, container.ErrCutShort) {
					t.Errorf("%d bytes of %d in a pipe: %v", size, len(whole), err)
				}
			}
		})
	}
}

func TestOtherCodecsAreNamed(t *testing.T) {
	for options, want := range map[string]string{
		"-vn -c:a libvorbis -b:a 48k -f ogg":        `"vorbis"`,
		"-an -c:v mpeg2video -f mpegts":             `"MPEG-2 video"`,
		"-c:v mjpeg -c:a flac -f matroska":          `"A_FLAC"`,
		"-vn -c:a alac -f mp4 -movflags empty_moov": `"alac"`,
		"-vn -c:a pcm_f32le -f wav":                 "floating-point PCM",
		"-an -c:v flv -f flv":                       "FLV video 2",
	} {
		_, err := openBytes(mediatest.Clip(t, strings.Fields(options)...))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", options, err)
		}
	}
}

func TestChoose(t *testing.T) {
	for _, c := range []struct {
		format string
		codecs []codec.Codec
		chosen []int
		text   string
	}{
		{"mp4", []codec.Codec{codec.AV1, codec.Opus}, []int{0, 1}, ""},
		{"webm", []codec.Codec{codec.VP9, codec.AAC}, nil, "WebM cannot hold AAC; record to .mp4 or .mkv"},
		{"ts", []codec.Codec{codec.VP8}, nil, "MPEG-TS cannot hold VP8; record to .mkv or .webm or .ivf"},
		{"ivf", []codec.Codec{codec.Opus}, nil, "IVF cannot hold Opus"},
		{"opus", []codec.Codec{codec.H264, codec.AAC}, nil, "Ogg cannot hold AAC"},
		{"h264", []codec.Codec{codec.AAC, codec.H264}, []int{1}, "track 1 (AAC) is left out"},
	} {
		var tracks []container.Track
		for _, each := range c.codecs {
			tracks = append(tracks, container.Track{Codec: each})
		}
		var text string
		chosen, err := choose(formatNamed(c.format), tracks, func(warning string) { text = warning })
		if err != nil {
			text = err.Error()
		}
		if !reflect.DeepEqual(chosen, c.chosen) || !strings.HasPrefix(text, c.text) || (text == "") != (c.text == "") {
			t.Errorf("%v in %s: %v, %q", c.codecs, c.format, chosen, text)
		}
	}
}

// FuzzRemux takes what any reader makes of a file to every writer, as a peer could.
func FuzzRemux(f *testing.F) {
	for _, options := range muxers {
		f.Add(mediatest.Clip(f, strings.Fields(options)...))
	}
	for _, file := range makeRecordings(f, 0.08) {
		f.Add(file)
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		r, err := openBytes(file)
		if err != nil {
			return
		}
		var stored []container.Track
		for _, track := range r.Tracks() {
			s, err := track.stored()
			if err != nil {
				t.Fatalf("a track does not survive SDP: %v", err)
			}
			stored = append(stored, s)
		}
		frames, _ := mediatest.ReadAll(r)
		for _, format := range formats {
			if !format.Holds(stored) {
				continue
			}
			w := Must(NewWriter(io.Discard, &Config{Format: format.Names[0]}))
			Must(w.Start(r.Tracks()...))
			for _, frame := range frames {
				if w.Write(frame) != nil {
					break
				}
			}
			_ = w.Close()
		}
	})
}
