package media

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/media/internal/annexb"
	"github.com/dccpmedia/dccpmedia/media/internal/baresound"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
	"github.com/dccpmedia/dccpmedia/media/internal/flv"
	"github.com/dccpmedia/dccpmedia/media/internal/ivf"
	"github.com/dccpmedia/dccpmedia/media/internal/mkv"
	"github.com/dccpmedia/dccpmedia/media/internal/mp4"
	"github.com/dccpmedia/dccpmedia/media/internal/ogg"
	"github.com/dccpmedia/dccpmedia/media/internal/ts"
	"github.com/dccpmedia/dccpmedia/media/internal/wav"
)

// formats is the table of containers, in the order in which messages suggest them.
var formats = []*container.Format{
	mp4.Format,
	mkv.Matroska,
	mkv.WebM,
	ts.Format,
	ivf.Format,
	annexb.H264,
	annexb.H265,
	ogg.Format,
	flv.Format,
	wav.Format,
	baresound.Format,
}

// Formats returns the usual extension, without its dot, of each container that can be written.
func Formats() (names []string) {
	for _, f := range formats {
		if f.Start != nil {
			names = append(names, f.Names[0])
		}
	}
	return names
}

// ErrUnknownFormat means that a file is in none of the containers that can be read. Its text lists them.
var ErrUnknownFormat = errors.New("it is not " + readableFormats())

func readableFormats() string {
	var titles []string
	for _, f := range readers() {
		titles = append(titles, f.Reads)
	}
	return strings.Join(titles, ", ")
}

// readers returns the formats that have a reader, in the order in which to try them.
func readers() []*container.Format {
	var certain, guessing []*container.Format
	for _, f := range formats {
		switch {
		case f.Open == nil:
		case f.Guesses:
			guessing = append(guessing, f)
		default:
			certain = append(certain, f)
		}
	}
	return append(certain, guessing...)
}

// recognize returns the format that a file begins like, or nil.
func recognize(head []byte) *container.Format {
	for _, f := range readers() {
		if f.Recognize(head) {
			return f
		}
	}
	return nil
}

// formatNamed returns the format with that name or extension, or nil.
func formatNamed(name string) *container.Format {
	for _, f := range formats {
		if slices.Contains(f.Names, strings.ToLower(name)) {
			return f
		}
	}
	return nil
}

// formatForPipe returns MPEG-TS, which needs no buffering, or else Matroska. A dispensable track does not
// change the choice, since the program that reads the pipe may expect what it got without that track.
func formatForPipe(tracks []container.Track) *container.Format {
	needsMatroska := func(t container.Track) bool { return !ts.Format.Takes(t) && !t.Codec.Facts().Dispensable }
	if slices.ContainsFunc(tracks, ts.Format.Takes) && !slices.ContainsFunc(tracks, needsMatroska) {
		return ts.Format
	}
	return mkv.Matroska
}

// choose returns the indexes of the tracks to write. It refuses a codec that the format cannot hold, unless that
// is dispensable. A format of one track takes the first of its kind. It warns of the rest.
func choose(f *container.Format, tracks []container.Track, warn func(string)) (chosen []int, _ error) {
	var able []string
	for _, other := range formats {
		if other.Holds(tracks) {
			able = append(able, "."+other.Names[0])
		}
	}
	remedy := "record to " + strings.Join(able, " or ")

	canDoWithout := func(t container.Track) bool {
		return t.Codec.Facts().Dispensable && !f.Takes(t) && slices.ContainsFunc(tracks, f.Takes)
	}
	suits := func(t container.Track) bool {
		return codec.IsVideo(t.Codec) == codec.IsVideo(f.Codecs[0]) && !canDoWithout(t)
	}
	only := max(slices.IndexFunc(tracks, suits), 0)
	for i, t := range tracks {
		if f.OneTrack && i != only || canDoWithout(t) {
			continue
		}
		if !f.Takes(t) {
			return nil, fmt.Errorf("%s cannot hold %s; %s", f.Title, t.Codec, remedy)
		}
		chosen = append(chosen, i)
	}
	reason := "cannot hold it"
	if f.OneTrack {
		reason = "holds one track"
	}
	for i, t := range tracks {
		if !slices.Contains(chosen, i) {
			warn(fmt.Sprintf("track %d (%s) is left out: %s %s; to keep it, %s", i+1, t.Codec, f.Title, reason, remedy))
		}
	}
	return chosen, nil
}
