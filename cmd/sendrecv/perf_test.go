package main

import (
	"strings"
	"testing"
)

func TestPerfEcho(t *testing.T) {
	for _, ccid := range []string{"3", "3-thin", "2", "live"} {
		listener := launch(t, "perf", "--listen", "127.0.0.1:0", "--echo", "--once", "--json")
		caller := launch(t, "perf", "--to", listener.address(t), "--count", "40", "--size", "100", "--rate", "1M",
			"--ccid", ccid, "--json")
		for _, p := range []*process{caller, listener} {
			p.expect(t, 0, "")
			out := p.stdout.String()
			if !strings.HasPrefix(out, `{"sent":40,"received":40,"seconds":`) ||
				!strings.Contains(out, `"ccid":"`+ccid+`"`) {
				t.Errorf("printed %s", out)
			}
		}
	}
}

func TestPerfFailures(t *testing.T) {
	listener := launch(t, "perf", "--listen", "127.0.0.1:0", "--ccid", "2")
	address := listener.address(t)
	for _, c := range [][]string{
		{"no CCID in common"},
		{"bad service code", "--service", "ECHO"},
		{"connection refused", "--dccp-port", "7"},
		{"maximum packet size", "--ccid", "2", "--size", "2000"},
	} {
		launch(t, append([]string{"perf", "--to", address}, c[1:]...)...).expect(t, exitFailure, c[0])
	}
	listener.interrupt()
	listener.expect(t, 0, "")
	launch(t, "perf", "--to", address, "--timeout", "300ms").expect(t, exitFailure, "nothing listens|no answer")

	for _, c := range [][]string{{"--rate", "fast"}, {"--ccid", "4"}, {"--service", "TOOLONG"}, {"--count", "-1"},
		{"--echo"}} {
		launch(t, append([]string{"perf", "--to", address}, c...)...).expect(t, exitUsage, c[0])
	}
}
