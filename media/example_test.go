package media_test

import (
	"bytes"
	"fmt"
	"time"

	"github.com/dccpmedia/dccpmedia/media"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// This writes three packets of Opus to WebM, and reads them back. It leaves out error handling. The programs
// examples/playfile and examples/recordfile show a file going to and from a session.
func Example() {
	var file bytes.Buffer
	out, _ := media.NewWriter(&file, &media.Config{Format: "webm"})
	out.Start(media.Track{Codec: rtpdccp.CodecOpus})
	silence := []byte{0xf8, 0xff, 0xfe} // 20 ms of it
	for i := range 3 {
		pts := time.Duration(i) * 20 * time.Millisecond
		out.Write(media.Frame{Frame: rtpdccp.Frame{Data: silence, PTS: pts, Keyframe: true}})
	}
	out.Close()

	in, _ := media.NewReader(&file, nil)
	for f, err := in.Read(); err == nil; f, err = in.Read() {
		track := in.Tracks()[f.Track]
		fmt.Println(track.Kind(), track, f.PTS, len(f.Data), "bytes")
	}
	// Output:
	// audio Opus 0s 3 bytes
	// audio Opus 20ms 3 bytes
	// audio Opus 40ms 3 bytes
}
