package main

import (
	"path/filepath"
	"testing"
)

func TestBadBindFlags(t *testing.T) {
	for _, c := range [][]string{
		{"one --bind with a port", "--bind", ":1", "--bind", ":2"},
		{"unicast", "--bind", "224.0.0.1"},
		{"leave the host out", "--bind", "127.0.0.2", "--bind", "127.0.0.1:0"},
		{"only one path", "--bond", "--ccid", "3-thin"},
		{"no such interface; it has .*lo", "--bond", "--bind", "nosuch0:backup"},
		{"needs --bond", "--bind", "127.0.0.2:backup"},
		{"3-thin", "--bind", "127.0.0.2", "--ccid", "3-thin"},
	} {
		launch(t, append([]string{"send", "demo.mp4", "--to", "127.0.0.1:1"}, c[1:]...)...).expect(t, exitUsage, c[0])
	}
	launch(t, "perf", "--listen", "127.0.0.1:0", "--bond").expect(t, exitUsage, "the end that calls")
	out := filepath.Join(t.TempDir(), "out.mp4")
	launch(t, "recv", out, "--listen", "127.0.0.1:0", "--bind", "127.0.0.2").expect(t, exitUsage, "leave the host out")
}
