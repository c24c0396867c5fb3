package codec

import (
	"bytes"
	"reflect"
	"slices"
	"testing"

	"github.com/dccpmedia/dccpmedia/internal/codec/nal"
	"github.com/dccpmedia/dccpmedia/internal/codec/obu"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

var (
	video = Must(New("H264", 90000, "packetization-mode=1"))
	audio = Must(New("MPEG4-GENERIC", 48000, "mode=AAC-hbr; config=1190; SizeLength=13"))
	hevc  = Must(New("H265", 90000, ""))
)

func unit(header byte, size int) []byte {
	return append([]byte{header}, bytes.Repeat([]byte{0x88}, size-1)...)
}

func hevcUnit(kind, layer byte, size int) []byte {
	return append([]byte{kind << 1}, unit(layer, size-1)...)
}

func av1Unit(kind byte, size int) obu.Unit {
	return obu.Unit{Header: []byte{kind << 3}, Body: unit(0x10, size)}
}

// The payloads were written out from RFC 6184 §5.7.1 and §5.8, RFC 3640 §3.3.6,
// RFC 7798 §4.4, and §4.2 of RFC 7741 and of RFC 9628.
func TestLayouts(t *testing.T) {
	for _, c := range []struct {
		format   Format
		frame    []byte
		payloads [][]byte
	}{
		{video, nal.Append(nil, []byte{0x67, 1}, []byte{0x06, 2}, []byte{0x65, 1, 2, 3, 4, 5, 6, 7, 8, 9}), [][]byte{
			{0x78, 0, 2, 0x67, 1, 0, 2, 0x06, 2}, {0x7c, 0x85, 1, 2, 3, 4, 5, 6, 7}, {0x7c, 0x45, 8, 9},
		}},
		{hevc, nal.Append(nil, []byte{0x26, 1, 1, 2, 3, 4, 5, 6, 7, 8}), [][]byte{
			{0x62, 1, 0x93, 1, 2, 3, 4, 5, 6}, {0x62, 1, 0x53, 7, 8},
		}},
		{&vp8Format{}, []byte{0x10, 2, 3, 4, 5, 6}, [][]byte{
			{0x90, 0x80, 0x80, 1, 0x10, 2, 3, 4, 5}, {0x80, 0x80, 0x80, 1, 6},
		}},
		{&vp9Format{}, []byte{0x82, 0x49, 0x83, 0x42, 0, 0x13, 0xf0, 0x0e, 0xf6}, [][]byte{
			{0x8a, 0x80, 1, 0x10, 0x01, 0x40, 0, 0xf0, 0x82},
			{0x80, 0x80, 1, 0x49, 0x83, 0x42, 0, 0x13, 0xf0},
			{0x84, 0x80, 1, 0x0e, 0xf6},
		}},
		{opusFormat{}, []byte{0xfc, 1, 2}, [][]byte{{0xfc, 1, 2}}},
		{audio, []byte{1, 2, 3, 4, 5, 6}, [][]byte{{0, 16, 0, 6 << 3, 1, 2, 3, 4, 5}, {0, 16, 0, 6 << 3, 6}}},
	} {
		if got := Must(cut(c.format, c.frame, 9)); !reflect.DeepEqual(got, c.payloads) {
			t.Errorf("cut into %x, want %x", got, c.payloads)
		}
		if got := Must(c.format.Depacketize(nil, c.payloads)); !reflect.DeepEqual(got, []Frame{{Data: c.frame, Key: true}}) {
			t.Errorf("joined into %+v, want %x", got, c.frame)
		}
	}
	got := Must(audio.Depacketize(nil, [][]byte{{0, 32, 0, 1 << 3, 0, 2 << 3, 7, 8, 9}}))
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
			{hevc, nal.Append(nil, hevcUnit(1, 1, size+1))},
			{hevc, nal.Append(nil, hevcUnit(35, 1, 3), hevcUnit(1, 1, size+1), hevcUnit(1, 1, 5))},
			{&vp8Format{}, unit(0x11, size)},
			{&vp9Format{}, unit(0x86, size)},
			{av1Format{}, obu.Append(nil, av1Unit(obu.Frame, size))},
			{av1Format{}, obu.Append(nil,
				av1Unit(obu.SequenceHeader, 9), av1Unit(obu.Frame, size), av1Unit(obu.Frame, 5))},
			{av1Format{}, obu.Append(nil, av1Unit(obu.Frame, size), av1Unit(obu.Frame, 130),
				av1Unit(obu.Frame, 1), av1Unit(obu.Frame, size), av1Unit(obu.FrameHeader, 1))},
		} {
			payloads := Must(cut(c.format, c.frame, limit))
			frames, err := c.format.Depacketize(nil, payloads)
			if err != nil || !bytes.Equal(frames[0].Data, c.frame) || !c.format.Begins(payloads[0]) ||
				slices.ContainsFunc(payloads, func(p []byte) bool { return len(p) > limit }) {
				t.Fatalf("%T of %d bytes: %v", c.format, size, err)
			}
		}
	}
}

func TestManySlicesAndLargeFrames(t *testing.T) {
	manySlices := nal.Append(nil, slices.Repeat([][]byte{unit(0x41, 8)}, 300)...)
	for _, frame := range [][]byte{manySlices, nal.Append(nil, unit(0x65, 12<<20))} {
		if got := Must(video.Depacketize(nil, Must(cut(video, frame, 1100)))); !bytes.Equal(got[0].Data, frame) {
			t.Errorf("%d bytes came back as %d", len(frame), len(got[0].Data))
		}
	}
}

func TestAMissingEndIsRefused(t *testing.T) {
	for format, frame := range map[Format][]byte{
		video: nal.Append(nil, unit(0x65, 500)), audio: unit(1, 500), hevc: nal.Append(nil, hevcUnit(19, 1, 500)),
		&vp9Format{}: unit(0x86, 500), av1Format{}: obu.Append(nil, av1Unit(obu.Frame, 500)),
	} {
		payloads := Must(cut(format, frame, 200))
		for _, part := range [][][]byte{payloads[1:], payloads[:2]} {
			if _, err := format.Depacketize(nil, part); err == nil {
				t.Errorf("%T joined two fragments of three", format)
			}
		}
	}
}

func TestInspect(t *testing.T) {
	layered := Must(New("H265", 90000, ""))
	for i, c := range []struct {
		format          Format
		frame           []byte
		key, disposable bool
	}{
		{video, nal.Append(nil, unit(0x65, 9)), true, false},
		{video, nal.Append(nil, unit(0x41, 9)), false, false},
		{video, nal.Append(nil, unit(0x09, 2), unit(0x01, 9)), false, true},
		{video, nal.Append(nil, unit(0x68, 4), unit(0x01, 9)), false, false},
		{layered, nal.Append(nil, hevcUnit(0, 1, 9)), false, false}, // the layers are not known yet
		{layered, nal.Append(nil, []byte{0x42, 1, 0x03}, hevcUnit(19, 1, 9)), true, false},
		{layered, nal.Append(nil, hevcUnit(0, 1, 9)), false, false},
		{layered, nal.Append(nil, hevcUnit(1, 2, 9)), false, false},
		{layered, nal.Append(nil, hevcUnit(2, 2, 9)), false, true},
		{&vp8Format{}, unit(0x11, 9), false, false},
		{av1Format{}, obu.Append(nil, av1Unit(obu.SequenceHeader, 9), av1Unit(obu.Frame, 9)), true, false},
		{av1Format{}, obu.Append(nil, av1Unit(obu.Frame, 9)), false, false},
		{opusFormat{}, unit(1, 9), true, false},
	} {
		if key, disposable := c.format.Inspect(c.frame); key != c.key || disposable != c.disposable {
			t.Errorf("case %d: key %v, disposable %v", i, key, disposable)
		}
	}
}

func TestVP9LayersBecomeASuperframe(t *testing.T) {
	got := Must(new(vp9Format).Depacketize(nil, [][]byte{{0x4c, 0x86, 1}, {0x4c, 0x86, 2, 3}}))
	if want := []byte{0x86, 1, 0x86, 2, 3, 0xd9, 2, 0, 0, 0, 3, 0, 0, 0, 0xd9}; !bytes.Equal(got[0].Data, want) {
		t.Errorf("joined into %x", got[0].Data)
	}
}

func FuzzDepacketize(f *testing.F) {
	f.Add([]byte{0x78, 0, 2, 0x06, 6, 0, 1, 0x65}, []byte{0x7c, 0xc5, 1})
	f.Add([]byte{0, 16, 0, 16, 1}, []byte{0, 16, 0, 16, 2})
	f.Fuzz(func(t *testing.T, a, b []byte) {
		for _, format := range []Format{video, audio, hevc, &vp8Format{}, &vp9Format{}, av1Format{}, opusFormat{}} {
			format.Begins(a)
			format.Inspect(a)
			_, _ = cut(format, a, 20)
			frames, _ := format.Depacketize(nil, [][]byte{a, b})
			for _, frame := range frames {
				if len(frame.Data) == 0 || len(frame.Data) > 6*(len(a)+len(b)) {
					t.Errorf("%T made a frame of %d bytes", format, len(frame.Data))
				}
			}
		}
	})
}

// cut returns the payloads of a frame.
func cut(f Format, frame []byte, size int) ([][]byte, error) {
	var out Payloads
	err := f.Packetize(&out, frame, size)
	return out.List, err
}
