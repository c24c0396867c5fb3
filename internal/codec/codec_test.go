package codec

import (
	"bytes"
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
