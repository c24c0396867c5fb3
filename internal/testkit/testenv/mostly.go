package testenv

import (
	"strings"
	"testing"
	"testing/synctest"
)

// Mostly runs a simulation on virtual time, whose figures vary although its link is seeded: goroutines that wake at
// one instant run in any order, and a feedback loop magnifies that. The simulation returns the bounds on those figures
// that it missed. If there are any, it runs again, and three runs of five must then keep them all.
//
// A rule that must always hold is no such bound. The simulation reports that to t as usual.
func Mostly(t *testing.T, simulation func(t *testing.T) (missed []string)) {
	const majority = 3
	good, bad := 0, 0
	for good < majority {
		var missed []string
		synctest.Test(t, func(t *testing.T) { missed = simulation(t) })
		if len(missed) == 0 && bad == 0 {
			return
		}
		if len(missed) == 0 {
			good++
			continue
		}
		t.Log("missed:", strings.Join(missed, "; "))
		bad++
		if bad == majority {
			t.Fatal("most runs missed a bound")
		}
	}
}
