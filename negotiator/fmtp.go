package negotiator

import (
	"cmp"
	"strings"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// compatible reports whether one of this end's codecs can stand for the peer's. A clock rate, a number of
// channels or a parameter that ours leaves out agrees with any.
func compatible(ours, theirs rtpdccp.Codec) bool {
	if !strings.EqualFold(ours.Name, theirs.Name) {
		return false
	}
	facts := codec.ByRTPName(ours.Name).Facts()
	ratesAgree := ours.ClockRate == 0 || ours.ClockRate == theirs.ClockRate
	channelsAgree := ours.Channels == 0 || ours.Channels == max(theirs.Channels, 1) || facts.ChannelsInStream
	isOpen := codec.TakesAnyRate(ours.Parameters) || codec.TakesAnyRate(theirs.Parameters)
	return (ratesAgree && channelsAgree || isOpen) && facts.Agree(ours.Parameters, theirs.Parameters)
}

// merge completes one of this end's codecs from a compatible one, whose payload type it takes.
func merge(ours, other rtpdccp.Codec) rtpdccp.Codec {
	facts := codec.ByRTPName(other.Name).Facts()
	merged := other
	if codec.TakesAnyRate(ours.Parameters) {
		return merged
	}
	if codec.TakesAnyRate(other.Parameters) {
		merged.ClockRate = cmp.Or(ours.ClockRate, other.ClockRate)
		merged.Parameters = codec.WithFixedRate(other.Parameters)
	}
	if !facts.ChannelsFixed {
		merged.Channels = cmp.Or(ours.Channels, other.Channels)
	}
	if ours.Parameters != "" {
		merged.Parameters = facts.WithEssentials(ours.Parameters, other.Parameters)
	}
	return merged
}
