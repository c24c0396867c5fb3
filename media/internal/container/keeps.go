package container

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/dccpmedia/dccpmedia/internal/codec"
)

// Keeps is a set of the things about a track that a format can store.
type Keeps uint8

// The members of the set.
const (
	KeepsLanguage    Keeps = 1 << iota // as three letters
	KeepsLanguageTag                   // of any form
	KeepsTitle
	KeepsDefault
	KeepsLook // but for the edit
	KeepsEdit

	KeepsLabel = KeepsLanguage | KeepsLanguageTag | KeepsTitle | KeepsDefault
)

// WarnOfLosses tells warn what a file of the format will not say of these tracks.
func (f *Format) WarnOfLosses(tracks []Track, warn func(string)) {
	var lost []string
	note := func(isLost bool, unless Keeps, what string) {
		if isLost && f.Keeps&unless == 0 && !slices.Contains(lost, what) {
			lost = append(lost, what)
		}
	}
	for i, t := range tracks {
		// Players take the first track of each kind, unless they are told otherwise.
		isPreferred := func(u Track) bool {
			return !u.Label.Alternative && codec.IsVideo(u.Codec) == codec.IsVideo(t.Codec)
		}
		note(t.Label.Alternative && slices.IndexFunc(tracks, isPreferred) > i, KeepsDefault, "choice of default track")
		note(t.Label.Language != "", KeepsLanguage, "language")
		note(t.Label.Language != "" && t.Label.ThreeLetters() == "", KeepsLanguageTag, "language")
		note(t.Label.Title != "", KeepsTitle, "track title")
		note(t.colourDiffers(), KeepsLook, "colour description")
		note(t.Look.Mastering != Mastering{} || t.Look.Light != Light{}, KeepsLook, "HDR levels")
		note(t.PixelAspect() != cmp.Or(t.Picture.Aspect, codec.Square), KeepsLook, "pixel aspect")
	}
	if lost != nil {
		warn(fmt.Sprintf("%s cannot store the source's %s; to keep that, record to .mp4 or .mkv",
			f.Title, strings.Join(lost, ", ")))
	}
	if f.Keeps&KeepsEdit == 0 && slices.ContainsFunc(tracks, func(t Track) bool { return t.Look.Edit.Hides }) {
		warn(fmt.Sprintf("the source's edit list cuts some frames, which %s cannot hide, so they will be played; "+
			"to keep the cut, record to an .mp4 file", f.Title))
	}
}

// colourDiffers reports whether the container says something of colour that the bitstream does not.
func (t Track) colourDiffers() bool {
	assumed := codec.NewColour(codec.Unspecified, codec.Unspecified, codec.Unspecified, codec.LimitedRange)
	own := t.Picture.Colour.Or(assumed)
	return t.Look.Colour.Or(own) != own
}
