package interop

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

func TestALiveStreamFitsItselfToASilentPathUnder1280(t *testing.T) {
	for _, mtu := range []int{1200, 1000} {
		t.Run(fmt.Sprint(mtu), func(t *testing.T) {
			t.Parallel()
			source := encode(t, "in.mp4", 6, "-c:v libx264 -preset ultrafast -g 15 -an")
			out := filepath.Join(t.TempDir(), "out.mp4")
			acrossBadlink(t, fmt.Sprintf("--delay 5ms --mtu %d", mtu),
				fmt.Sprintf("%q send %q --to 10.77.0.2:6000", sendrecv(), source),
				fmt.Sprintf("%q recv %q --listen :6000", sendrecv(), out))
			if sent, got := len(frameHashes(t, source, "v")), len(frameHashes(t, out, "v")); got < sent/2 {
				t.Errorf("%d of %d frames arrived", got, sent)
			}
		})
	}
}

func TestALosslessStreamNamesASilentPathUnder1280(t *testing.T) {
	t.Parallel()
	out, log := filepath.Join(t.TempDir(), "out.mp4"), filepath.Join(t.TempDir(), "log")
	acrossBadlink(t, "--delay 5ms --mtu 1000",
		fmt.Sprintf("! %q send ../cmd/sendrecv/demo.mp4 --lossless --to 10.77.0.2:6000 2> %q", sendrecv(), log),
		fmt.Sprintf("%q recv %q --listen :6000; true", sendrecv(), out))
	if said := string(Must(os.ReadFile(log))); !strings.Contains(said, "the path's MTU is") {
		t.Errorf("the sender said:\n%s", said)
	}
}

func TestPerfShrinksToANarrowInterface(t *testing.T) {
	t.Parallel()
	const narrow = `for dev in $(ip -o link | cut -d: -f2 | grep -v lo$); do ip link set $dev mtu 1280; done;`
	result := filepath.Join(t.TempDir(), "result")
	acrossBadlink(t, "--delay 5ms",
		fmt.Sprintf("%s %q perf --to fd77::2 --size 1400 --rate 2M --count 100", narrow, sendrecv()),
		fmt.Sprintf("%q perf --listen :6511 --once --json > %q", sendrecv(), result))
	if got := lastLine[perfResult](t, string(Must(os.ReadFile(result)))); got.Received != 100 {
		t.Errorf("%d of 100 datagrams arrived", got.Received)
	}
}
