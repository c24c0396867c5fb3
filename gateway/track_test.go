package gateway

import (
	"slices"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

func TestALargeOpusPacketIsSplitIntoItsFrames(t *testing.T) {
	format := Must(codec.New("opus", 48000, ""))
	var times []time.Duration
	write := func(f rtpdccp.Frame) error {
		err := format.Packetize(new(codec.Payloads), f.Data, 1000)
		if err == nil {
			times = append(times, f.PTS)
		}
		return err
	}
	twoFrames := append([]byte{0xf9}, make([]byte, 1400)...) // of 20 ms each (RFC 6716 §3.2.3)
	fits := Must(writeWhole(rtpdccp.Frame{Data: twoFrames}, write))
	if !fits || !slices.Equal(times, []time.Duration{0, frameTime}) {
		t.Errorf("parts at %v", times)
	}
	if Must(writeWhole(rtpdccp.Frame{Data: append([]byte{0xf8}, make([]byte, 1200)...)}, write)) || len(times) != 2 {
		t.Error("a single frame over the limit was written")
	}
}
