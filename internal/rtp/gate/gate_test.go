package gate_test

import (
	"slices"
	"testing"

	"github.com/dccpmedia/dccpmedia/internal/rtp/gate"
)

func TestOpenGroupsAfterALoss(t *testing.T) {
	// Frames in decoding order, by the time that they are shown at. Each third is a keyframe.
	const lost = 4
	var g gate.Gate[int64]
	var passed []int64
	for _, shownAt := range []int64{0, 1, 3, 2, lost, 6, 5, 7, 9, 8} {
		if shownAt == lost {
			g.Shut()
		} else if g.Admit(shownAt%3 == 0, shownAt) {
			passed = append(passed, shownAt)
		}
	}
	if want := []int64{0, 1, 3, 2, 6, 7, 9, 8}; !slices.Equal(passed, want) {
		t.Errorf("%v passed, want %v", passed, want)
	}
}
