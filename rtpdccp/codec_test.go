package rtpdccp

import (
	"strings"
	"testing"
)

func TestNewAACCodec(t *testing.T) {
	// AAC-LC at 48 kHz with six channels, from the example in RFC 3640 §3.3.6.
	c, err := NewAACCodec([]byte{0x11, 0xb0})
	if err != nil || c.Name != "mpeg4-generic" || c.ClockRate != 48000 || c.Channels != 6 ||
		!strings.HasSuffix(c.Parameters, ";config=11b0") {
		t.Errorf("got %+v, %v", c, err)
	}
	if _, err := NewAACCodec(nil); err == nil {
		t.Error("an empty config is accepted")
	}
}
