package codec

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/dccpmedia/dccpmedia/internal/codec/nal"
)

// The layouts are those of RFC 6716 §3.2.
func TestSplitOpus(t *testing.T) {
	for packet, want := range map[string][]string{
		"\xf8ab":                      nil,
		"\xf9abcd":                    {"\xf8ab", "\xf8cd"},
		"\xfa\x01abc":                 {"\xf8a", "\xf8bc"},
		"\xfb\x03abc":                 {"\xf8a", "\xf8b", "\xf8c"},
		"\xfb\xc2\x02\x01abc\x00\x00": {"\xf8a", "\xf8bc"},
		"\xfa\x09abc":                 nil,
	} {
		var got []string
		for _, p := range Opus.Split([]byte(packet)) {
			got = append(got, string(p))
		}
		if !slices.Equal(got, want) {
			t.Errorf("%q is split into %q", packet, got)
		}
	}
}

func TestAKeyframeGetsTheSetsNowInForce(t *testing.T) {
	sps, idr, delimiter := []byte{0x67, 66, 0, 30, 0x80}, []byte{0x65, 0x88}, []byte{0x09, 0x10}
	pps0, pps0Again, pps1 := []byte{0x68, 0xc1}, []byte{0x68, 0xc2}, []byte{0x68, 0x51}
	k := H264.NewConfigKeeper(nal.Append(nil, sps, pps0, pps1))
	k.Complete(nal.Append(nil, pps0Again, []byte{0x41, 0x9a}), false)
	got := k.Complete(nal.Append(nil, delimiter, idr), true)
	if want := nal.Append(nil, delimiter, sps, pps0Again, pps1, idr); !bytes.Equal(got, want) {
		t.Errorf("got %x, want %x", got, want)
	}
}

func TestLengthPrefixedFramesAreRefusedForWhatTheyAre(t *testing.T) {
	for c, header := range map[Codec][]byte{H264: {0x41}, H265: {0x02, 0x01}} {
		format, err := New(c.Facts().SDP.Name, VideoClock, c.Facts().SDP.Parameters)
		if err != nil {
			t.Fatal(err)
		}
		unit := func(size int) []byte { return append(header, bytes.Repeat([]byte{0x9a}, size-len(header))...) }
		for _, size := range []int{10, 255, 512, 70000} {
			frame := nal.AppendPrefixed(nil, unit(size), unit(300))
			if _, err := cut(format, frame, 1000); !errors.Is(err, errLengthPrefixed) {
				t.Errorf("%s, a first unit of %d bytes: %v", c, size, err)
			}
		}
		// At one of these sizes, a short start code and the header also read as the length of the rest.
		for size := 3; size < 600; size++ {
			for _, startCode := range []string{"", "\x00\x00\x01", "\x00\x00\x00\x01"} {
				if _, err := cut(format, append([]byte(startCode), unit(size)...), 1000); err != nil {
					t.Errorf("%s, %d bytes after %q: %v", c, size, startCode, err)
				}
			}
		}
	}
}
