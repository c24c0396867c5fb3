package mkv

import (
	"bufio"
	"bytes"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
	"github.com/dccpmedia/dccpmedia/media/internal/mediatest"
)

// The sizes are those of the examples in RFC 9559 §10.3.
func TestLacing(t *testing.T) {
	for lacing, c := range map[byte]struct {
		head  []byte
		sizes []int
	}{
		1: {[]byte{2, 0xff, 0xff, 0xff, 0x23, 0xff, 0xf5}, []int{800, 500, 1000}},
		2: {[]byte{2}, []int{800, 800, 800}},
		3: {[]byte{2, 0x43, 0x20, 0x5e, 0xd3}, []int{800, 500, 1000}},
	} {
		var want [][]byte
		for i, size := range c.sizes {
			want = append(want, bytes.Repeat([]byte{byte(i)}, size))
		}
		got, err := unlace(append(c.head, slices.Concat(want...)...), lacing)
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("lacing %d: %d frames, %v", lacing, len(got), err)
		}
	}
}

// This is how older mkvmerge wrote audio, in a cluster of unknown size as browsers write them.
func TestLacedFramesWithStrippedHeaders(t *testing.T) {
	stripping := idContentEncodings.of(idContentEncoding.of(
		idCompression.of(idCompAlgo.uint(3), idCompSettings.text("!"))))
	file := slices.Concat(idEBML.of(), appendNumber(idSegment.appendTo(nil), unknownSize, 1),
		idTracks.of(idTrackEntry.of(idTrackNumber.uint(7), id(0x41e4).of(), idCodecID.text("A_AAC/MPEG4/LC"), stripping,
			idAudio.of(idSamplingFrequency.float(32000), idChannels.uint(2)))),
		appendNumber(idCluster.appendTo(nil), unknownSize, 8), idTimestamp.uint(1000),
		idSimpleBlock.text("\x87\xff\xf6\x84\x01ab"))
	r := testenv.Must(NewReader(bufio.NewReader(bytes.NewReader(file))))
	const first, second = 990 * time.Millisecond, 1022 * time.Millisecond
	want := []container.Frame{
		{Data: []byte("!a"), PTS: first, DTS: first, Key: true},
		{Data: []byte("!b"), PTS: second, DTS: second, Key: true},
	}
	got, err := mediatest.ReadAll(r)
	if err != nil || !reflect.DeepEqual(got, want) || !bytes.Equal(r.Tracks()[0].Config, []byte{0x12, 0x90}) {
		t.Errorf("%+v in %+v, %v", got, r.Tracks(), err)
	}
}

func FuzzReader(f *testing.F) {
	f.Add(mediatest.Clip(f, strings.Fields("-c:v libx264 -c:a aac -f matroska")...))
	f.Add(mediatest.Clip(f, strings.Fields("-c:v libvpx -c:a libopus -f webm")...))
	f.Fuzz(func(t *testing.T, file []byte) {
		if r, err := NewReader(bufio.NewReader(bytes.NewReader(file))); err == nil {
			mediatest.Exercise(t, r)
		}
	})
}
