// Package testenv finds what some tests need from the machine. Where that is
// missing the test skips, unless DCCPMEDIA_NO_SKIP is set, as it is in CI.
package testenv

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("DCCPMEDIA_NO_SKIP") != "" {
		t.Fatalf("needs %s, and DCCPMEDIA_NO_SKIP is set", what)
	}
	t.Skipf("needs %s", what)
}

// NeedSocket opens a UDP socket, and requires that the host has the address, as some lack IPv6.
func NeedSocket(t testing.TB, network, address string) net.PacketConn {
	t.Helper()
	pc, err := new(net.ListenConfig).ListenPacket(t.Context(), network, address)
	if err != nil {
		missing(t, fmt.Sprintf("a host that can listen on %s (%v)", address, err))
	}
	return pc
}

// Need requires programs on PATH.
func Need(t testing.TB, programs ...string) {
	t.Helper()
	for _, name := range programs {
		if _, err := exec.LookPath(name); err != nil {
			missing(t, name+" on PATH")
		}
	}
}

// NeedRoot requires the superuser.
func NeedRoot(t testing.TB) {
	t.Helper()
	if os.Geteuid() != 0 {
		missing(t, "root")
	}
}

// NeedCommit requires a commit in the history of this checkout. A shallow clone, or a
// copy of the module that the Go tool fetched, may lack it.
func NeedCommit(t testing.TB, hash string) {
	t.Helper()
	Need(t, "git")
	if exec.Command("git", "cat-file", "-e", hash+"^{commit}").Run() != nil {
		missing(t, "the commit "+hash+" in git's history")
	}
}

// Samples returns the files that match pattern in the folder of other people's
// samples and captures, which DCCPMEDIA_SAMPLES names.
func Samples(t testing.TB, pattern string) []string {
	t.Helper()
	dir := os.Getenv("DCCPMEDIA_SAMPLES")
	if log := os.Getenv("DCCPMEDIA_SAMPLES_LOG"); dir == "" && log != "" {
		skipAndRecord(t, log, pattern)
	}
	if dir == "" {
		missing(t, "DCCPMEDIA_SAMPLES to name the folder of samples and captures")
	}
	paths, err := filepath.Glob(filepath.Join(dir, pattern))
	if err != nil || len(paths) == 0 {
		t.Fatalf("nothing in %s matches %s (%v)", dir, pattern, err)
	}
	return paths
}

// skipAndRecord lets CI pass without the samples, and say afterwards what it left out.
func skipAndRecord(t testing.TB, log, pattern string) {
	t.Helper()
	file, err := os.OpenFile(log, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o644)
	Check(t, err)
	defer file.Close()
	Must(fmt.Fprintf(file, "%s (%s)\n", t.Name(), pattern))
	t.Skipf("needs the samples %s", pattern)
}

// Run runs a program to a successful end and returns its standard output.
func Run(t testing.TB, program string, args ...string) string {
	t.Helper()
	Need(t, program)
	var stderr bytes.Buffer
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s", cmd, err, &stderr)
	}
	return string(out)
}

// Must returns v, and panics on an error: for the steps of a test that are not
// what it tests.
func Must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// Check ends the test on an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// ExpectHidden fails the test if text holds any six characters in a row of a secret, in
// either letter case. A message that is cut short still gives away what it shows.
func ExpectHidden(t testing.TB, secret, text string) {
	t.Helper()
	const run = 6
	lowerSecret, lowerText := strings.ToLower(secret), strings.ToLower(text)
	for i := 0; i+run <= len(secret); i++ {
		if strings.Contains(lowerText, lowerSecret[i:i+run]) {
			t.Errorf("the secret's %q shows in\n%s", secret[i:i+run], text)
			return
		}
	}
}
