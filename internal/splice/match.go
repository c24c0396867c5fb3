package splice

import (
	"slices"
	"strings"

	"github.com/dccpmedia/dccpmedia/internal/codec"
)

// Match returns, for each of a new session's tracks, the index of the earlier track that it carries on, or -1.
// Tracks that look alike are matched in order.
func Match(earlier, next []codec.SDP) (places []int) {
	for _, track := range next {
		place := -1
		for i, candidate := range earlier {
			if !slices.Contains(places, i) && GoesOnAs(candidate, track) {
				place = i
				break
			}
		}
		places = append(places, place)
	}
	return places
}

// GoesOnAs reports whether a decoder that was set up for earlier can play next. Video brings its settings in
// each keyframe, but those of sound were given once.
func GoesOnAs(earlier, next codec.SDP) bool {
	isSameCodec := strings.EqualFold(earlier.Name, next.Name) && earlier.ClockRate == next.ClockRate
	if !isSameCodec || max(earlier.Channels, 1) != max(next.Channels, 1) {
		return false
	}
	known := codec.ByRTPName(earlier.Name)
	expected, earlierErr := known.ConfigFrom(earlier.Values())
	actual, nextErr := known.ConfigFrom(next.Values())
	return earlierErr == nil && nextErr == nil && known.Plays(expected, actual)
}
