package testenv

import (
	"flag"
	"path"
	"reflect"
	"runtime"
	"strings"
	"testing"
)

// Long leaves a test out of the short mode, in which the race detector runs: it slows a long simulation tenfold.
func Long(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("it is too long for -short")
	}
}

// RealTime leaves a test out of the short mode because it must keep up with the clock. Under the race
// detector it would now and then fail to.
func RealTime(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("it must keep up with the clock, so -short leaves it out")
	}
}

// ShortModeRunsOnly is for the TestMain of a package where nearly every test is [Long] or [RealTime]. It names the
// few that are neither. The flag -run overrides it.
func ShortModeRunsOnly(tests ...func(*testing.T)) {
	flag.Parse()
	run := flag.Lookup("test.run").Value
	if !testing.Short() || run.String() != "" {
		return
	}
	var names []string
	for _, test := range tests {
		qualified := runtime.FuncForPC(reflect.ValueOf(test).Pointer()).Name()
		names = append(names, strings.TrimPrefix(path.Ext(qualified), "."))
	}
	_ = run.Set("^(" + strings.Join(names, "|") + ")$") // any string is accepted
}
