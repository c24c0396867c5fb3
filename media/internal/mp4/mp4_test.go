package mp4

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
	"github.com/dccpmedia/dccpmedia/media/internal/mediatest"
)

func clip() []byte { return Must(os.ReadFile("../../../cmd/sendrecv/demo.mp4")) }

func readAll(file []byte) (tracks []container.Track, frames [][]container.Frame, _ error) {
	r, err := NewReader(bytes.NewReader(file), int64(len(file)))
	if err != nil {
		return nil, nil, err
	}
	frames = make([][]container.Frame, len(r.Tracks()))
	for f, err := r.Read(); !errors.Is(err, io.EOF); f, err = r.Read() {
		if err != nil {
			return nil, nil, err
		}
		frames[f.Track] = append(frames[f.Track], f)
	}
	return r.Tracks(), frames, nil
}

// rewrite writes the tracks a frame of each in turn, so that they drift apart.
func rewrite(t testing.TB, tracks []container.Track, frames [][]container.Frame, seekable bool) []byte {
	file := Must(os.Create(filepath.Join(t.TempDir(), "out.mp4")))
	defer file.Close()
	w := container.NewRecorder(tracks, func(tracks []container.Track) (container.Writer, error) {
		return NewWriter(pick[io.Writer](seekable, file, struct{ io.Writer }{file}), tracks)
	}, func(warning string) { t.Error(warning) })
	for i := range max(len(frames[0]), len(frames[1])) {
		for _, track := range frames {
			if i < len(track) {
				Check(t, w.Write(track[i]))
			}
		}
	}
	Check(t, w.Close())
	return Must(os.ReadFile(file.Name()))
}

func TestReadAndWrite(t *testing.T) {
	tracks, frames, err := readAll(clip())
	Check(t, err)
	// As ffprobe -show_packets has them.
	video, audio := frames[0], frames[1]
	if len(video) != 90 || len(audio) != 142 || video[0].PTS != 0 ||
		video[0].DTS.Round(time.Microsecond) != -66667*time.Microsecond ||
		audio[0].PTS.Round(time.Microsecond) != -21333*time.Microsecond || !video[30].Key || video[31].Key {
		t.Fatalf("%d and %d frames, from %v and %v", len(video), len(audio), video[0].DTS, audio[0].PTS)
	}

	for _, seekable := range []bool{false, true} {
		file := rewrite(t, tracks, frames, seekable)
		tracksAgain, again, err := readAll(file)
		fragmented := box{body: file}.find("moof").body != nil
		if err != nil || fragmented == seekable || !reflect.DeepEqual(tracksAgain, tracks) {
			t.Fatalf("seekable %v: fragmented %v, tracks %v, %v", seekable, fragmented, tracksAgain, err)
		}
		expectFrames(t, again, frames)
	}
}

func expectFrames(t *testing.T, again, frames [][]container.Frame) {
	t.Helper()
	for track := range frames {
		for i, want := range frames[track] {
			got := again[track][i]
			timeError := max((got.PTS - want.PTS).Abs(), (got.DTS - want.DTS).Abs())
			if !bytes.Equal(got.Data, want.Data) || got.Key != want.Key || timeError > time.Microsecond {
				t.Fatalf("track %d, frame %d: at %v and %v, want %v and %v",
					track, i, got.PTS, got.DTS, want.PTS, want.DTS)
			}
		}
	}
}

func TestATruncatedFileIsRefused(t *testing.T) {
	whole := clip()
	for size := 0; size < len(whole); size += 499 {
		if _, _, err := readAll(whole[:size]); err == nil {
			t.Errorf("the first %d bytes of %d are accepted", size, len(whole))
		}
	}
}

func FuzzReader(f *testing.F) {
	tracks, frames, err := readAll(clip())
	Check(f, err)
	f.Add(clip())
	f.Add(mediatest.Clip(f, strings.Fields("-c:v libvpx-vp9 -c:a libmp3lame -movflags empty_moov -f mp4")...))
	f.Add(rewrite(f, tracks, [][]container.Frame{frames[0][:3], frames[1][:2]}, false))
	f.Fuzz(func(t *testing.T, file []byte) {
		if r, err := NewReader(bytes.NewReader(file), int64(len(file))); err == nil {
			mediatest.Exercise(t, r)
		}
		if r, err := NewPipeReader(bufio.NewReader(bytes.NewReader(file))); err == nil {
			mediatest.Exercise(t, r)
		}
	})
}
