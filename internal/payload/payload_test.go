package payload

import (
	"bytes"
	"reflect"
	"slices"
	"testing"

	"github.com/dccpmedia/dccpmedia/internal/nal"
	. "github.com/dccpmedia/dccpmedia/internal/testenv"
)

var (
	video = Must(New("H264", 90000, "packetization-mode=1"))
	audio = Must(New("MPEG4-GENERIC", 48000, "mode=AAC-hbr; config=1190; SizeLength=13"))
)

func unit(header byte, size int) []byte {
	return append([]byte{header}, bytes.Repeat([]byte{0x88}, size-1)...)
}

// The payloads were written out from RFC 6184 §5.7.1 and §5.8, and RFC 3640 §3.3.6.
func TestLayouts(t *testing.T) {
	for _, c := range []struct {
		format   Format
		frame    []byte
		payloads [][]byte
	}{
		{video, nal.Append(nil, []byte{0x67, 1}, []byte{0x06, 2}, []byte{0x65, 1, 2, 3, 4, 5, 6, 7, 8, 9}), [][]byte{
			{0x78, 0, 2, 0x67, 1, 0, 2, 0x06, 2}, {0x7c, 0x85, 1, 2, 3, 4, 5, 6, 7}, {0x7c, 0x45, 8, 9},
		}},
		{audio, []byte{1, 2, 3, 4, 5, 6}, [][]byte{{0, 16, 0, 6 << 3, 1, 2, 3, 4, 5}, {0, 16, 0, 6 << 3, 6}}},
	} {
		if got := Must(c.format.Packetize(c.frame, 9)); !reflect.DeepEqual(got, c.payloads) {
			t.Errorf("cut into %x, want %x", got, c.payloads)
		}
		if got := Must(c.format.Depacketize(c.payloads)); !reflect.DeepEqual(got, []Frame{{Data: c.frame, Key: true}}) {
			t.Errorf("joined into %+v, want %x", got, c.frame)
		}
	}
	got := Must(audio.Depacketize([][]byte{{0, 32, 0, 1 << 3, 0, 2 << 3, 7, 8, 9}}))
	if want := []Frame{{[]byte{7}, 0, true}, {[]byte{8, 9}, 1024, true}}; !reflect.DeepEqual(got, want) {
		t.Errorf("two units in a packet read as %+v", got)
	}
}

func TestEverySizeAroundTheLimit(t *testing.T) {
	const limit = 200
	for size := 2; size < 3*limit+10; size++ {
		for _, c := range []struct {
			format Format
			frame  []byte
		}{
			{video, nal.Append(nil, unit(0x41, size))},
			{video, nal.Append(nil, unit(0x09, 2), unit(0x41, size), unit(0x41, 5))},
			{audio, unit(0xff, size)},
		} {
			payloads := Must(c.format.Packetize(c.frame, limit))
			frames, err := c.format.Depacketize(payloads)
			if err != nil || !bytes.Equal(frames[0].Data, c.frame) || !c.format.Begins(payloads[0]) ||
				slices.ContainsFunc(payloads, func(p []byte) bool { return len(p) > limit }) {
				t.Fatalf("%T of %d bytes: %v", c.format, size, err)
			}
		}
	}
}

func TestManySlicesAndLargeFrames(t *testing.T) {
	for _, frame := range [][]byte{nal.Append(nil, slices.Repeat([][]byte{unit(0x41, 8)}, 300)...), nal.Append(nil, unit(0x65, 12<<20))} {
		if got := Must(video.Depacketize(Must(video.Packetize(frame, 1100)))); !bytes.Equal(got[0].Data, frame) {
			t.Errorf("%d bytes came back as %d", len(frame), len(got[0].Data))
		}
	}
}

func TestAMissingEndIsRefused(t *testing.T) {
	for format, frame := range map[Format][]byte{video: nal.Append(nil, unit(0x65, 500)), audio: unit(1, 500)} {
		payloads := Must(format.Packetize(frame, 200))
		for _, part := range [][][]byte{payloads[1:], payloads[:2]} {
			if _, err := format.Depacketize(part); err == nil {
				t.Errorf("%T joined two fragments of three", format)
			}
		}
	}
}

func FuzzDepacketize(f *testing.F) {
	f.Add([]byte{0x78, 0, 2, 0x06, 6, 0, 1, 0x65}, []byte{0x7c, 0xc5, 1})
	f.Add([]byte{0, 16, 0, 16, 1}, []byte{0, 16, 0, 16, 2})
	f.Fuzz(func(t *testing.T, a, b []byte) {
		for _, format := range []Format{video, audio} {
			format.Begins(a)
			frames, _ := format.Depacketize([][]byte{a, b})
			for _, frame := range frames {
				if len(frame.Data) == 0 || len(frame.Data) > 4*(len(a)+len(b)) {
					t.Errorf("%T made a frame of %d bytes", format, len(frame.Data))
				}
			}
		}
	})
}
