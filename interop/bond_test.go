package interop

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// The caller has bad0 and bad1, and no rule sends anything by bad1. Once the stream runs, bad2 gets its route and
// bad0 goes down. The long latency is for a busy machine.
func TestBondingFollowsInterfaces(t *testing.T) {
	NeedRoot(t)
	Need(t, "ip")
	const source = "../cmd/sendrecv/demo.mp4"
	for _, callerSends := range []bool{true, false} {
		t.Run(fmt.Sprint("the caller sends: ", callerSends), func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			in := func(name string) string { return filepath.Join(dir, name) }
			caller, listener := fmt.Sprintf("send %q --to", source), fmt.Sprintf("recv %q", in("out.mp4"))
			if !callerSends {
				caller, listener = listener+" --from", fmt.Sprintf("send %q", source)
			}
			changes := fmt.Sprintf("until grep -qs 'path from bad1' %q; do sleep 0.05; done; "+
				"ip route add default dev bad2 metric 2; ip link set bad0 down", in("log"))
			a := fmt.Sprintf("ip route del default dev bad2; (%s) & %q %s 10.77.0.2:6000 --bond --ccid live "+
				"--latency 3s --stats %q --report %q 2> %q",
				changes, sendrecv(), caller, in("stats"), in("page.html"), in("log"))
			b := fmt.Sprintf("%q %s --listen :6000", sendrecv(), listener)
			Run(t, badlink(), "--timeout", "60s", "--delay", "20ms",
				"--uplink", "--delay 10ms", "--uplink", "--delay 10ms", "--a", a, "--b", b)

			expectSameMedia(t, source, in("out.mp4"))
			for name, wanted := range map[string][]string{
				"log":       {"path from bad2 (10.78.2.1)", "path bad1 (10.78.1.1) to 10.77.0.2:6000: "},
				"stats":     {`"bonded":true`, `"interface":"bad1","local":"10.78.1.1"`},
				"page.html": {"Rate of each path"},
			} {
				text := string(Must(os.ReadFile(in(name))))
				for _, want := range wanted {
					if !strings.Contains(text, want) || strings.Contains(text, "moved") && name == "log" {
						t.Errorf("want %q, and no move, in %s:\n%s", want, name, text)
					}
				}
			}
		})
	}
}

func TestBondingWithEachKindOfPeer(t *testing.T) {
	NeedRoot(t)
	const source, warning = "../cmd/sendrecv/demo.mp4", "warning: the peer cannot bond"
	released := buildReleased(t)
	for name, c := range map[string]struct {
		peer, call string
		bonds      bool
	}{
		"the release": {fmt.Sprintf("%q recv OUT --listen :6000", released),
			"send " + source + " --to 10.77.0.2:6000", false},
		"a gateway": {fmt.Sprintf("%q gateway --open --listen :6000 & "+
			"until [ -e LOG.done ]; do sleep 0.1; done; kill $!",
			sendrecv()), "send " + source + " --to 10.77.0.2:6000/cam", true},
		"perf": {fmt.Sprintf("%q perf --listen :6511 --once --echo", sendrecv()),
			"perf --to 10.77.0.2 --rate 200k --duration 2s", true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			files := strings.NewReplacer("OUT", filepath.Join(dir, "out.mp4"), "LOG", filepath.Join(dir, "log"))
			a := fmt.Sprintf("trap 'touch LOG.done' EXIT; %q %s --bond --bind bad1 > LOG 2>&1", sendrecv(), c.call)
			acrossBadlink(t, "--delay 5ms --uplink --delay=5ms", files.Replace(a), files.Replace(c.peer))
			log := string(Must(os.ReadFile(files.Replace("LOG"))))
			if !strings.Contains(log, "path from bad1") || strings.Contains(log, warning) == c.bonds {
				t.Errorf("the caller says:\n%s", log)
			}
		})
	}
}
