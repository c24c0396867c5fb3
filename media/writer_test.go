package media

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

func TestCreateLosesNothingAndLeavesNothingEmpty(t *testing.T) {
	path := filepath.Join(t.TempDir(), "out.mkv")
	Check(t, Must(Create(path, nil)).Close())
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a file with no frames is left behind: %v", err)
	}

	Check(t, os.WriteFile(path, []byte("precious"), 0o644))
	if _, err := Create(path, nil); !errors.Is(err, fs.ErrExist) {
		t.Errorf("over a file that exists: %v", err)
	}
	if got := string(Must(os.ReadFile(path))); got != "precious" {
		t.Errorf("the file now holds %q", got)
	}
}

func TestMistakesAreNamed(t *testing.T) {
	errorOf := func(_ any, err error) error { return err }
	unstarted := func() *Writer { return Must(NewWriter(io.Discard, nil)) }
	started := func() *Writer {
		w := unstarted()
		Must(w.Start(Track{Codec: rtpdccp.CodecOpus}))
		return w
	}
	closed := started()
	Check(t, closed.Close())

	for want, err := range map[string]error{
		`"avi" is not one of mp4, mkv`: errorOf(Create(filepath.Join(t.TempDir(), "out.avi"), nil)),
		`"G722", cannot be carried`:    errorOf(unstarted().Start(Track{Codec: rtpdccp.Codec{Name: "G722"}})),
		"no track to write":            errorOf(unstarted().Start()),
		"started already":              errorOf(started().Start(Track{Codec: rtpdccp.CodecOpus})),
		"has not been started":         unstarted().Write(Frame{}),
		"the track index 1":            started().Write(Frame{Track: 1}),
		"already closed":               closed.Write(Frame{}),
		"the frame rate -1":            errorOf(NewReader(strings.NewReader("text"), &Config{FrameRate: -1})),
		"it is not MP4, MOV, Matroska": errorOf(NewReader(strings.NewReader("text"), nil)),
	} {
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// countedWrites counts the writes that it gets.
type countedWrites int

func (n *countedWrites) Write(b []byte) (int, error) {
	*n++
	return len(b), nil
}

func TestFragmentTimeSetsHowOftenAWriterWrites(t *testing.T) {
	for _, format := range []string{"mp4", "webm"} {
		var writes countedWrites
		w := Must(NewWriter(&writes, &Config{Format: format, FragmentTime: 100 * time.Millisecond}))
		Must(w.Start(Track{Codec: rtpdccp.Codec{Name: "opus", ClockRate: 48000, Channels: 2}}))
		for i := range time.Duration(100) {
			silence := rtpdccp.Frame{Data: []byte{0xfc, 0xff, 0xfe}, PTS: i * 20 * time.Millisecond, Keyframe: true}
			Check(t, w.Write(Frame{Frame: silence}))
		}
		if writes < 19 || writes > 21 {
			t.Errorf("%s: %d writes for 2 s", format, writes)
		}
	}
}
