package codec

import (
	"bytes"
	"reflect"
	"slices"
	"testing"
	"time"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

func formatOf(c Codec) Format {
	s := c.Facts().SDP
	return Must(c.NewFormat(s.ClockRate, s.Values()))
}

func padded(header string, size int) []byte {
	return append([]byte(header), bytes.Repeat([]byte{0x88}, size-len(header))...)
}

// The frames begin as ffmpeg's do at 48 kHz: MP2 of 32 kbit/s, AC-3 of 32 kbit/s, and E-AC-3 of 128 bytes.
var (
	mp2Frame  = padded("\xff\xfd\x14\xc4", 96)
	ac3Frame  = padded("\x0b\x77\x00\x00\x00\x40\x2f", 128)
	eac3Frame = padded("\x0b\x77\x00\x3f\x3f\x87\xc0", 128)
	// This is a dependent substream that adds the rear pair of 7.1.
	eac3Rear = padded("\x0b\x77\x40\x3f\x34\x87\xd0\x20\x00", 128)
)

// The headers were written out from RFC 2250 §3.5, RFC 4184 §4.1.1 and RFC 4598 §4.1.1.
func TestFragmentsOfSound(t *testing.T) {
	for _, c := range []struct {
		codec   Codec
		frame   []byte
		size    int
		headers []string
	}{
		{MPEGAudio, mp2Frame, 100, []string{"\x00\x00\x00\x00"}},
		{MPEGAudio, mp2Frame, 44, []string{"\x00\x00\x00\x00", "\x00\x00\x00\x28", "\x00\x00\x00\x50"}},
		{AC3, ac3Frame, 130, []string{"\x00\x01"}},
		{AC3, ac3Frame, 82, []string{"\x01\x02", "\x03\x02"}},
		{AC3, ac3Frame, 81, []string{"\x02\x02", "\x03\x02"}},
		{EAC3, eac3Frame, 82, []string{"\x01\x02", "\x01\x02"}},
		{EAC3, slices.Concat(eac3Frame, eac3Rear), 200, []string{"\x00\x01", "\x00\x01"}},
		{MultiOpus, padded("\xfc", 20), 18, []string{
			"\xff\x00\x00\x00\x14\x00\x00\x00", "\xff\x00\x00\x00\x14\x00\x00\x0a",
		}},
	} {
		format := formatOf(c.codec)
		payloads := Must(cut(format, c.frame, c.size))
		hasHeader := func(p []byte, header string) bool {
			return len(p) <= c.size && bytes.HasPrefix(p, []byte(header))
		}
		if !slices.EqualFunc(payloads, c.headers, hasHeader) {
			t.Errorf("%s is cut into %x", c.codec, payloads)
		}
		got, err := format.Depacketize(nil, payloads)
		if !reflect.DeepEqual(got, []Frame{{Data: c.frame, Key: true}}) || AwaitsMore(format, payloads) {
			t.Errorf("%s is joined into %x, %v", c.codec, got[0].Data, err)
		}
		if len(payloads) == 1 || len(c.frame) > 128 {
			continue
		}
		for _, part := range [][][]byte{payloads[1:], payloads[:len(payloads)-1]} {
			if _, err := format.Depacketize(nil, part); err == nil {
				t.Errorf("%s is joined without a fragment", c.codec)
			}
		}
	}
}

func TestADependentSubstreamAddsChannelsAndNoTime(t *testing.T) {
	frame := slices.Concat(eac3Frame, eac3Rear)
	header, _ := ParseAC3(frame)
	sound := Must(EAC3.Sound(header.Config))
	if duration := EAC3.Duration(nil, frame); sound.Channels != 8 || duration != 32*time.Millisecond {
		t.Errorf("%d channels for %v", sound.Channels, duration)
	}
}

func FuzzSound(f *testing.F) {
	latmConfig := []byte{0x40, 0, 0x23, 0x20, 0x3f, 0xc0}
	for _, frame := range [][]byte{mp2Frame, ac3Frame, slices.Concat(eac3Frame, eac3Rear), latmConfig} {
		f.Add(append([]byte{0, 0}, frame...), frame)
	}
	_, latm, err := NewLATMFormat(48000, map[string]string{"config": "400023203fc0"})
	Check(f, err)
	f.Fuzz(func(t *testing.T, a, b []byte) {
		_, _ = ReadLATMConfig(&Bits{Data: b})
		CutAACLayout(b)
		formats := []Format{latm}
		for _, c := range All() {
			if !c.Facts().Dispensable {
				continue
			}
			formats = append(formats, formatOf(c))
			c.Duration(a, b)
			_, _ = c.Announce(c.NewConfigKeeper(a).Config())
			_, _ = c.ConfigFrom(Parameters(string(b)))
		}
		for _, format := range formats {
			format.Begins(a)
			_, _ = cut(format, b, 20)
			for _, payloads := range [][][]byte{{a}, {a, b}} {
				AwaitsMore(format, payloads)
				frames, _ := format.Depacketize(nil, payloads)
				for _, frame := range frames {
					if len(frame.Data) == 0 || len(frame.Data) > len(a)+len(b) {
						t.Errorf("%T made a frame of %d bytes", format, len(frame.Data))
					}
				}
			}
		}
	})
}
