package baresound

import (
	"bufio"
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/media/internal/mediatest"
)

// ffprobe gives the time of the first frame that it decodes, so that is how long before zero the sound starts.
func TestAnEncodersDelayComesBeforeZero(t *testing.T) {
	path := filepath.Join(t.TempDir(), "in.mp3")
	testenv.Run(t, "ffmpeg", "-v", "error", "-f", "lavfi", "-i", "sine=d=0.1", path)
	want := testenv.Run(t, "ffprobe", "-v", "error", "-show_entries", "stream=start_time", "-of", "csv=p=0", path)
	r := testenv.Must(NewReader(bufio.NewReaderSize(bytes.NewReader(testenv.Must(os.ReadFile(path))), BufferLen)))
	if got := fmt.Sprintf("%.6f\n", -testenv.Must(r.Read()).PTS.Seconds()); got != want {
		t.Errorf("the delay is %s, want %s", got, want)
	}
}

func FuzzReader(f *testing.F) {
	f.Add(mediatest.Clip(f, strings.Fields("-vn -c:a aac -af aformat=channel_layouts=2.1 -f adts")...))
	f.Add(mediatest.Clip(f, strings.Fields("-vn -c:a aac -f latm")...))
	f.Add(mediatest.Clip(f, strings.Fields("-vn -ar 8000 -f mp3")...))
	f.Add(mediatest.Clip(f, strings.Fields("-vn -b:a 32k -f ac3")...))
	f.Add(mediatest.Clip(f, strings.Fields("-vn -b:a 32k -f eac3")...))
	f.Fuzz(func(t *testing.T, file []byte) {
		Format.Recognize(file)
		if r, err := NewReader(bufio.NewReaderSize(bytes.NewReader(file), 64<<10)); err == nil {
			mediatest.Exercise(t, r)
		}
	})
}
