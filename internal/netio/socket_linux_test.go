package netio

import (
	"bytes"
	"fmt"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pion/logging"
	"golang.org/x/sys/unix"

	"github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

func listen(t *testing.T, network, address string, log *bytes.Buffer) *kernelSocket {
	t.Helper()
	pc := testenv.NeedSocket(t, network, address)
	t.Cleanup(func() { pc.Close() })
	if err := pc.SetDeadline(time.Now().Add(30 * time.Second)); err != nil {
		t.Fatal(err)
	}
	s, ok := New(pc, logging.NewDefaultLeveledLoggerForScope("", logging.LogLevelWarn, log)).(*kernelSocket)
	if !ok {
		t.Fatal("a UDP socket got the portable calls")
	}
	return s
}

// mixed returns runs of equal size, broken by other sizes and ECN values.
func mixed(path Path) (batch []Datagram) {
	for i, size := range []int{900, 900, 900, 30, 900, 1000, 1000, 0, 0, 5, 5, 5, 5} {
		batch = append(batch, Datagram{Path: path, ECN: ECN(i / 5), Data: bytes.Repeat([]byte{byte(i)}, size)})
	}
	return batch
}

func transfer(t *testing.T, from, to Socket, batch []Datagram) (arrivedOn Path) {
	t.Helper()
	if failed, err := from.WriteBatch(batch); failed > 0 {
		t.Fatal(err)
	}
	for len(batch) > 0 {
		got, err := to.ReadBatch()
		if err != nil {
			t.Fatal(err)
		}
		for _, d := range got {
			if !bytes.Equal(d.Data, batch[0].Data) || d.ECN != batch[0].ECN {
				t.Fatalf("got %d bytes with ECN %d, want %d with %d", len(d.Data), d.ECN, len(batch[0].Data),
					batch[0].ECN)
			}
			arrivedOn, batch = d.Path, batch[1:]
		}
	}
	return arrivedOn
}

func TestRepliesComeFromTheAddressThatWasCalled(t *testing.T) {
	for _, c := range []struct{ network, call string }{{"udp4", "127.0.0.2"}, {"udp", "127.0.0.2"}, {"udp", "::1"}} {
		t.Run(c.network+" "+c.call, func(t *testing.T) {
			called := netip.MustParseAddr(c.call)
			if called.Is6() {
				listen(t, "udp6", "[::1]:0", new(bytes.Buffer))
			}
			client, server := listen(t, c.network, ":0", new(bytes.Buffer)), listen(t, c.network, ":0",
				new(bytes.Buffer))
			out, err := client.Route(netip.AddrPortFrom(called, AddrPort(server.LocalAddr()).Port()))
			if err != nil {
				t.Fatal(err)
			}
			back := transfer(t, client, server, mixed(out))
			if got := transfer(t, server, client, mixed(back)); back.Local != called || got != out {
				t.Errorf("sent on %v, received on %v, and answered on %v", out, back, got)
			}
		})
	}
}

func TestOffloadFailure(t *testing.T) {
	for _, errno := range []syscall.Errno{unix.EIO, unix.EINVAL} {
		for _, failFrom := range []int{0, 999} {
			var log bytes.Buffer
			client, server := listen(t, "udp4", "127.0.0.1:0", &log), listen(t, "udp4", "127.0.0.1:0", &log)
			var batches, offloaded int
			send := client.writer.call
			client.writer.call = func(fd uintptr, messages []mmsghdr) (int, syscall.Errno) {
				if messages[0].Iovlen > 1 {
					if batches >= failFrom {
						return -1, errno
					}
					offloaded++
				}
				return send(fd, messages)
			}
			for ; batches < failFrom+3; batches++ {
				transfer(t, client, server, mixed(Path{Remote: AddrPort(server.LocalAddr())}))
			}
			if offloaded != failFrom || strings.Count(log.String(), "\n") != 1 {
				t.Errorf("%v from batch %d: %d offloaded, and the log is %q", errno, failFrom, offloaded, &log)
			}
		}
	}
}

func TestAZeroChecksumIsDropped(t *testing.T) {
	client, server := listen(t, "udp4", "127.0.0.1:0", new(bytes.Buffer)), listen(t, "udp", ":0", new(bytes.Buffer))
	path := Path{Remote: netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), AddrPort(server.LocalAddr()).Port())}
	noCheck := func(value int) {
		if err := client.raw.Control(func(fd uintptr) {
			_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET,
				unix.SO_NO_CHECK, value)
		}); err != nil {
			t.Fatal(err)
		}
	}
	noCheck(1)
	if failed, err := client.WriteBatch([]Datagram{{Path: path, Data: []byte("unchecked")}}); failed > 0 {
		t.Fatal(err)
	}
	noCheck(0)
	transfer(t, client, server, []Datagram{{Path: path, Data: []byte("checked")}})
}

func TestPortUnreachableIsReportedAndHarmless(t *testing.T) {
	for _, c := range [][2]string{{"udp4", "127.0.0.1:0"}, {"udp", "127.0.0.1:0"}, {"udp6", "[::1]:0"}} {
		var log bytes.Buffer
		gone, live, client := listen(t, c[0], c[1], &log), listen(t, c[0], c[1], &log), listen(t, c[0], ":0", &log)
		var faults []string
		client.OnFault(func(f Fault) { faults = append(faults, fmt.Sprint(f.Remote, string(f.Quote), f.MTU)) })
		closed := Path{Remote: AddrPort(gone.LocalAddr())}
		gone.Close()

		// The error surfaces first in a read, and then in a write.
		for _, next := range []func(){func() { _, _ = client.ReadBatch() },
			func() { transfer(t, client, live, mixed(Path{Remote: AddrPort(live.LocalAddr())})) }} {
			faults = nil
			_, _ = client.WriteBatch([]Datagram{{Path: closed, Data: []byte("anybody?")}})
			if next(); len(faults) != 1 || faults[0] != fmt.Sprint(closed.Remote, "anybody?", 0) || log.Len() > 0 {
				t.Errorf("%v: faults %q, log %q", c, faults, &log)
			}
		}
	}
}
