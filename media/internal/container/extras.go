package container

import (
	"slices"
	"strings"
)

// An Extra is something that a file may have besides its tracks' frames, and that is not carried.
type Extra string

// The extras, as a warning names them.
const (
	Chapters     Extra = "chapters"
	CoverArt     Extra = "cover art"
	Attachments  Extra = "attachments"
	Alpha        Extra = "alpha channel"
	StereoLayout Extra = "stereo 3D layout"
	DolbyVision  Extra = "Dolby Vision record"
)

// NoteExtra takes note of an extra, for WarnOfExtras.
func (n *Notes) NoteExtra(e Extra) {
	if !slices.Contains(n.extras, string(e)) {
		n.extras = append(n.extras, string(e))
	}
}

// WarnOfExtras names in one warning the extras that no earlier warning has named.
func (n *Notes) WarnOfExtras() {
	if fresh := n.extras[n.extrasTold:]; len(fresh) > 0 {
		n.Warn("it is sent without its %s", strings.Join(fresh, ", "))
	}
	n.extrasTold = len(n.extras)
}
