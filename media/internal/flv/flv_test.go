package flv

import (
	"bufio"
	"bytes"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
	"github.com/dccpmedia/dccpmedia/media/internal/mediatest"
)

// ffmpeg 5.1 cannot write the enhanced tags, so these are written out: a record, a frame
// with an offset of 80 ms, and one without an offset.
func TestEnhancedTags(t *testing.T) {
	tag := func(milliseconds byte, body string) string {
		return string([]byte{9, 0, 0, byte(len(body)), 0, 0, milliseconds, 0, 0, 0, 0}) + body + "\x00\x00\x00\x00"
	}
	record := strings.Repeat("\x00", 21) + "\x03\x00" // lengths of four bytes, and no parameter sets
	file := "FLV\x01\x01\x00\x00\x00\x09\x00\x00\x00\x00" + tag(0, "\x90hvc1"+record) +
		tag(0, "\x91hvc1\x00\x00\x50\x00\x00\x00\x03\x26\x01a") + tag(40, "\xa3hvc1\x00\x00\x00\x03\x02\x01b")
	r := testenv.Must(NewReader(bufio.NewReader(strings.NewReader(file))))
	want := []container.Frame{
		{Data: []byte("\x00\x00\x00\x01\x26\x01a"), PTS: 80 * time.Millisecond, Key: true},
		{Data: []byte("\x00\x00\x00\x01\x02\x01b"), PTS: 40 * time.Millisecond, DTS: 40 * time.Millisecond},
	}
	if got := testenv.Must(mediatest.ReadAll(r)); !reflect.DeepEqual(got, want) || r.Tracks()[0].Codec != codec.H265 {
		t.Errorf("%+v in %+v", got, r.Tracks())
	}
}

func FuzzReader(f *testing.F) {
	f.Add(mediatest.Clip(f, strings.Fields("-c:v libx264 -c:a aac -f flv")...))
	f.Add(mediatest.Clip(f, strings.Fields("-vn -c:a libmp3lame -ar 22050 -f flv")...))
	f.Fuzz(func(t *testing.T, file []byte) {
		Format.Recognize(file)
		if r, err := NewReader(bufio.NewReaderSize(bytes.NewReader(file), 64<<10)); err == nil {
			mediatest.Exercise(t, r)
		}
	})
}
