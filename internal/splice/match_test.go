package splice

import (
	"slices"
	"testing"

	"github.com/dccpmedia/dccpmedia/internal/codec"
)

func TestTracksMatchByWhatADecoderNeeds(t *testing.T) {
	aac := func(config string) codec.SDP {
		const fixed = "streamtype=5;mode=AAC-hbr;sizelength=13;indexlength=3;indexdeltalength=3;config="
		return codec.SDP{Name: "MPEG4-GENERIC", ClockRate: 48000, Channels: 2, Parameters: fixed + config}
	}
	lowComplexity, mainProfile := aac("1190"), aac("0990")
	vp8, vp9 := codec.SDP{Name: "VP8", ClockRate: 90000}, codec.SDP{Name: "VP9", ClockRate: 90000}
	earlier := []codec.SDP{vp8, lowComplexity, lowComplexity}
	next := []codec.SDP{mainProfile, lowComplexity, vp9, vp8, lowComplexity, lowComplexity}
	if got, want := Match(earlier, next), []int{-1, 1, -1, 0, 2, -1}; !slices.Equal(got, want) {
		t.Errorf("the places are %v, want %v", got, want)
	}
}
