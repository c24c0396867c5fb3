package wav

import (
	"bufio"
	"bytes"
	"strings"
	"testing"

	"github.com/dccpmedia/dccpmedia/media/internal/mediatest"
)

func FuzzReader(f *testing.F) {
	f.Add(mediatest.Clip(f, strings.Fields("-vn -ar 1000 -f wav")...))
	f.Add(mediatest.Clip(f, strings.Fields("-vn -c:a libmp3lame -ar 8000 -rf64 always -f wav")...))
	f.Fuzz(func(t *testing.T, file []byte) {
		Format.Recognize(file)
		if r, err := NewReader(bufio.NewReaderSize(bytes.NewReader(file), 64<<10)); err == nil {
			mediatest.Exercise(t, r)
		}
	})
}
