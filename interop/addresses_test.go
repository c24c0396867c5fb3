package interop

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

var roam = builder("roam")

// On real sockets, at a round trip of 50 ms. The gaps are only logged, since they
// depend on the machine: roam's own test bounds them on virtual time. The long latency
// keeps a busy machine from losing frames.
func TestAddressChanges(t *testing.T) {
	for _, name := range []string{"prefer", "renumber", "renumber-server", "replace", "rebind",
		"standby", "standby-server"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var both sync.WaitGroup
			for _, sender := range []string{"client", "server"} {
				both.Go(func() { t.Run(sender+" sends", func(t *testing.T) { changeAddress(t, name, sender) }) })
			}
			both.Wait()
		})
	}
}

func changeAddress(t *testing.T, name, sender string) {
	dir, link := t.TempDir(), "--delay 25ms"
	if name == "rebind" {
		link += " --rebind 2500ms"
	}
	result := filepath.Join(dir, "result")
	end := func(role string) string {
		return fmt.Sprintf("%q -latency 3s -change %s -dir %q -server=%v -send=%v >> %q",
			roam(), name, dir, role == "server", role == sender, result)
	}
	acrossBadlink(t, link, end("client"), end("server"))
	var seen struct{ Missing, Corrupt, GapMS, PathChanges int }
	Check(t, json.Unmarshal(Must(os.ReadFile(result)), &seen))
	if t.Logf("%+v", seen); seen.Missing+seen.Corrupt > 0 || seen.PathChanges == 0 {
		t.Error("want a change of path, and every frame intact")
	}
}

// Linux has no multipath, so each of these must fall back.
func TestLinuxKernelWithMultipathOffered(t *testing.T) {
	NeedRoot(t)
	Need(t, "qemu-system-x86_64")
	const count = 50
	config := func(ccid transport.CCID) *transport.Config {
		return &transport.Config{
			CCID: ccid, ServiceCode: Must(transport.ParseServiceCode("SC:RTPV")),
			Multipath: &transport.Multipath{Recover: true, Adaptation: 1},
		}
	}
	judge := func(t *testing.T, c *transport.Conn, linux linuxResult) {
		stats := c.Stats()
		if linux.End != "close" || linux.Sent != count || linux.Received != count || stats.Multipath ||
			stats.DatagramsReceived != count {
			t.Errorf("Linux: %+v; ours: %+v", linux, stats)
		}
	}
	buf := func() []byte { return make([]byte, 1500) }
	for _, ccid := range []transport.CCID{transport.CCID2, transport.CCID3} {
		t.Run(fmt.Sprintf("Linux serves CCID %v", ccid), func(t *testing.T) {
			t.Parallel()
			free := Must(net.ListenPacket("udp", "127.0.0.1:0"))
			address := free.LocalAddr().String()
			Check(t, free.Close())
			wait := startLinuxServer(t, address, "--ccid", ccid.String(), "--delay-ms", "10")
			c := Must(transport.Dial(t.Context(), address, config(ccid)))
			Check(t, c.SetDeadline(time.Now().Add(30*time.Second)))
			for range count {
				Must(c.Write(buf()[:500]))
				time.Sleep(10 * time.Millisecond)
			}
			for range count {
				Must(c.Read(buf()))
			}
			Check(t, c.Close())
			judge(t, c, lastLine[linuxResult](t, wait()))
		})
	}
	t.Run("Linux calls", func(t *testing.T) {
		t.Parallel()
		l := Must(transport.Listen("127.0.0.1:0", config(0)))
		defer l.Close()
		ended := make(chan *transport.Conn, 1)
		go func() {
			c, err := l.Accept(t.Context())
			for b, n := buf(), 0; err == nil; {
				if n, err = c.Read(b); err == nil {
					_, err = c.Write(b[:n])
				}
			}
			ended <- c
		}()
		linux := lastLine[linuxResult](t,
			Run(t, linuxRig, "client", "--to", l.Addr().String(), "--count", fmt.Sprint(count), "--delay-ms", "10"))
		judge(t, <-ended, linux)
	})
}

func TestSendrecvOutlivesItsAddress(t *testing.T) {
	const second, loseFirst = "ip addr add 10.78.0.1/30 dev bad0", "ip addr del 10.77.0.1/30 dev bad0"
	for name, c := range map[string]struct{ before, midway, flags string }{
		"replaced": {"true", second + "; " + loseFirst, ""},
		"standby":  {second, loseFirst, "--bind 10.78.0.1 --no-recover --no-rtcp-mux"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			const route, latency = "ip route add default dev bad0", "--latency 2s" // the latency is for a busy machine
			dir := t.TempDir()
			source, out, log := "../cmd/sendrecv/demo.mp4", filepath.Join(dir, "out.mp4"), filepath.Join(dir, "log")
			acrossBadlink(t, "--delay 25ms",
				fmt.Sprintf("%s; %s; (until [ -s %q ]; do sleep 0.1; done; sleep 0.5; %s) & "+
					"%q send %q --to 10.77.0.2:6000 %s %s 2> %q",
					route, c.before, out, c.midway, sendrecv(), source, latency, c.flags, log),
				fmt.Sprintf("%s; %q recv %q --listen :6000", route, sendrecv(), out))
			expectSameMedia(t, source, out)
			if !strings.Contains(string(Must(os.ReadFile(log))), "moved to the path from 10.78.0.1 to 10.77.0.2:6000") {
				t.Errorf("the sender says:\n%s", Must(os.ReadFile(log)))
			}
		})
	}
}
