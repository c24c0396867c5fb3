package ivf

import (
	"bytes"
	"strings"
	"testing"

	"github.com/dccpmedia/dccpmedia/media/internal/mediatest"
)

func FuzzReader(f *testing.F) {
	f.Add(mediatest.Clip(f, strings.Fields("-an -c:v libvpx -f ivf")...))
	f.Add(mediatest.Clip(f, strings.Fields("-an -c:v libaom-av1 -cpu-used 8 -f ivf")...))
	f.Fuzz(func(t *testing.T, file []byte) {
		if r, err := NewReader(bytes.NewReader(file)); err == nil {
			mediatest.Exercise(t, r)
		}
	})
}
