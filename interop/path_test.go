package interop

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// On real sockets: a black hole in the link, and the host's own refusal.
func TestASmallerPathMTU(t *testing.T) {
	const shrink = `(sleep 1; for dev in $(ip -o link | cut -d: -f2 | grep -v lo$); do ip link set $dev mtu 1280; done) &`
	for _, c := range []struct{ name, link, before, to string }{
		{"silent, IPv4", "--mtu 1280", "", "10.77.0.2"}, {"silent, IPv6", "--mtu 1280", "", "fd77::2"},
		{"falling, IPv4", "", shrink, "10.77.0.2"}, {"falling, IPv6", "", shrink, "fd77::2"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			result := filepath.Join(t.TempDir(), "result")
			acrossBadlink(t, "--delay 5ms "+c.link,
				fmt.Sprintf("%s %q perf --to %s --size 1400 --rate 1M --count 300", c.before, sendrecv(), c.to),
				fmt.Sprintf("%q perf --listen :6511 --once --json > %q", sendrecv(), result))
			if got := lastLine[perfResult](t, string(Must(os.ReadFile(result)))); got.Received < 200 ||
				got.Received == 300 {
				t.Errorf("%d of 300 datagrams arrived; want most, and not those that were too large", got.Received)
			}
		})
	}
}

func TestAStreamAtTheLeastMTU(t *testing.T) {
	for _, to := range []string{"10.77.0.2", "[fd77::2]"} {
		t.Run(to, func(t *testing.T) {
			t.Parallel()
			source, out := "../cmd/sendrecv/demo.mp4", filepath.Join(t.TempDir(), "out.mp4")
			report := acrossBadlink(t, "--delay 5ms --mtu 1280",
				fmt.Sprintf("%q send %q --to %s:6000", sendrecv(), source, to),
				fmt.Sprintf("%q recv %q --listen :6000", sendrecv(), out))
			expectSameMedia(t, source, out)
			if len(regexp.MustCompile(`"[a-z_]*mtu[a-z_]*":0\b`).FindAllString(report, -1)) != 2 {
				t.Errorf("some packets were too large: %s", report)
			}
		})
	}
}
