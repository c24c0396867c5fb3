package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// isolatedVariable tells a process that Isolated started it.
const isolatedVariable = "DCCPMEDIA_ISOLATED"

// Isolated runs body in a process with network and mount namespaces of its own, where
// only loopback is up. The test runs again from its start in that process, so it must
// do nothing else.
func Isolated(t *testing.T, body func()) {
	t.Helper()
	if os.Getenv(isolatedVariable) != "" {
		Shell(t, "ip link set lo up")
		body()
		return
	}
	NeedRoot(t)
	Need(t, "ip", "tc")
	t.Parallel()
	pattern := "^" + strings.ReplaceAll(regexp.QuoteMeta(t.Name()), "/", "$/^") + "$"
	cmd := exec.CommandContext(t.Context(), Must(os.Executable()), "-test.v", "-test.timeout=3m", "-test.run="+pattern)
	cmd.Env = append(os.Environ(), isolatedVariable+"=1")
	cmd.SysProcAttr = &syscall.SysProcAttr{Unshareflags: unix.CLONE_NEWNET | unix.CLONE_NEWNS}
	out, err := cmd.CombinedOutput()
	t.Logf("in its namespace:\n%s", out)
	switch {
	case err != nil:
		t.Fatal(err)
	case strings.Contains(string(out), "--- SKIP: "+t.Name()):
		t.SkipNow()
	case !strings.Contains(string(out), "--- PASS: "+t.Name()):
		t.Fatal("the test did not run")
	}
}

// Shell runs lines of shell, all of which must succeed.
func Shell(t testing.TB, lines ...string) {
	t.Helper()
	Run(t, "sh", "-ec", strings.Join(lines, "\n"))
}

func needIsolation(t testing.TB) {
	t.Helper()
	if os.Getenv(isolatedVariable) == "" {
		t.Fatal("this changes the host, so it must run within Isolated")
	}
}

// SetHosts replaces /etc/hosts for an Isolated test.
func SetHosts(t testing.TB, lines ...string) {
	t.Helper()
	needIsolation(t)
	path := filepath.Join(t.TempDir(), "hosts")
	Check(t, os.WriteFile(path, []byte(strings.Join(lines, "\n")+"\n"), 0o600))
	Check(t, unix.Mount(path, "/etc/hosts", "", unix.MS_BIND, ""))
}

// A Neighbour is a second host for an Isolated test: a network namespace that one
// thread holds.
type Neighbour struct {
	t      testing.TB
	thread int
	calls  chan func()
}

// NewNeighbour returns a host with only loopback, which lasts until the test ends.
func NewNeighbour(t testing.TB) *Neighbour {
	t.Helper()
	needIsolation(t)
	n := &Neighbour{t: t, calls: make(chan func())}
	go func() {
		runtime.LockOSThread() // for good, so that the thread ends with the goroutine
		for call := range n.calls {
			call()
		}
	}()
	t.Cleanup(func() { close(n.calls) })
	n.Do(func() error {
		n.thread = unix.Gettid()
		return unix.Unshare(unix.CLONE_NEWNET)
	})
	n.Shell("ip link set lo up")
	return n
}

// Do runs f on the neighbour, which keeps the sockets that f opens.
func (n *Neighbour) Do(f func() error) {
	n.t.Helper()
	result := make(chan error)
	n.calls <- func() { result <- f() }
	Check(n.t, <-result)
}

// Shell is the function Shell on the neighbour.
func (n *Neighbour) Shell(lines ...string) {
	n.t.Helper()
	Run(n.t, "nsenter", "--net", "--target", strconv.Itoa(n.thread), "sh", "-ec", strings.Join(lines, "\n"))
}

// Link joins the hosts by an interface that is called ethN at both ends. The test's
// host is 10.0.N.1, fd00:N::1 and fe80::1 on it, and the neighbour's addresses end in 2.
func (n *Neighbour) Link(number int) {
	n.t.Helper()
	setUp := func(host string) string {
		return strings.NewReplacer("N", strconv.Itoa(number), "H", host).Replace(`
			ip link set ethN addrgenmode none up
			ip address add 10.0.N.H/24 dev ethN
			ip address add fd00:N::H/64 dev ethN nodad
			ip address add fe80::H/64 dev ethN nodad`)
	}
	name := "eth" + strconv.Itoa(number)
	Run(n.t, "ip", "link", "add", "name", name, "type", "veth", "peer", "name", name, "netns", strconv.Itoa(n.thread))
	Shell(n.t, setUp("1"))
	n.Shell(setUp("2"))
}
