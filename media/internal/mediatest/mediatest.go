// Package mediatest has what the tests of the containers share.
package mediatest

import (
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

// Clip has ffmpeg make a fifth of a second of tiny pictures and sound. The
// arguments choose the codecs and the container.
func Clip(t testing.TB, args ...string) []byte {
	t.Helper()
	inputs := strings.Fields("-v error -f lavfi -i testsrc2=s=64x64:r=25:d=0.2 -f lavfi -i sine=r=48000:d=0.2 -b:a 16k")
	return []byte(testenv.Run(t, "ffmpeg", append(append(inputs, args...), "-")...))
}

// ReadAll returns the frames of r, and the error that ended them unless it is io.EOF.
func ReadAll[Frame any](r interface{ Read() (Frame, error) }) (frames []Frame, _ error) {
	for {
		f, err := r.Read()
		if errors.Is(err, io.EOF) {
			return frames, nil
		} else if err != nil {
			return frames, err
		}
		frames = append(frames, f)
	}
}

// Exercise does to a reader of any bytes what a sender and a recorder would, and
// checks what they rely on.
func Exercise(t testing.TB, r container.Reader) {
	t.Helper()
	tracks := r.Tracks()
	var configs []codec.ConfigKeeper
	for _, track := range tracks {
		if _, err := track.Codec.Announce(track.Config); err != nil {
			t.Errorf("a track that cannot be sent: %v", err)
		}
		configs = append(configs, track.Codec.NewConfigKeeper(track.Config))
	}
	for range 1000 {
		f, err := r.Read()
		if err != nil {
			return
		}
		if f.Track >= len(tracks) || len(f.Data) > 5*codec.MaxFrame {
			t.Fatalf("a frame of %d bytes in track %d of %d", len(f.Data), f.Track, len(tracks))
		}
		if track := tracks[f.Track]; codec.IsVideo(track.Codec) {
			data := configs[f.Track].Complete(f.Data, f.Key)
			track.Config = configs[f.Track].Config()
			_, _ = track.Codec.Picture(track.Config, data)
			track.Codec.NewPacker(track.Config).Pack(data)
		} else {
			track.Codec.Split(f.Data)
		}
	}
}
