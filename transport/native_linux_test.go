package transport_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

var native = &transport.Config{Native: true, Timeout: 5 * time.Second}

// nativeHosts returns a neighbour on eth1, and a listener on its DCCP port 6000.
func nativeHosts(t *testing.T, cfg *transport.Config) (n *Neighbour, l *transport.Listener) {
	n = NewNeighbour(t)
	n.Link(1)
	n.Do(func() (err error) {
		l, err = transport.Listen(":6000", cfg)
		return err
	})
	t.Cleanup(func() { _ = l.Close() })
	return n, l
}

func call(t *testing.T, address string, cfg *transport.Config, l *transport.Listener) (client, server *transport.Conn) {
	t.Helper()
	client = Must(transport.Dial(t.Context(), address, cfg))
	server = Must(l.Accept(t.Context()))
	t.Cleanup(client.Abort)
	t.Cleanup(server.Abort)
	return client, server
}

// expectDelivery sends 100 datagrams, closes, and wants them all to arrive.
func expectDelivery(t *testing.T, from, to *transport.Conn, size int) {
	t.Helper()
	for n := range 100 {
		Must(from.Write(numbered(n, size)))
	}
	Check(t, from.Close())
	if got := Must(readAll(to)); len(got) != 100 {
		t.Errorf("%d of 100 datagrams arrived", len(got))
	}
}

func await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for giveUp := time.Now().Add(10 * time.Second); !holds(); time.Sleep(5 * ms) {
		if time.Now().After(giveUp) {
			t.Fatalf("still waiting for %s", what)
		}
	}
}

func TestNativeConnectionsHaveNoUDPHeader(t *testing.T) {
	Isolated(t, func() {
		_, l := nativeHosts(t, native)
		// On UDP these are 1432 and 1412.
		for address, size := range map[string]int{
			"10.0.1.2:6000": 1440, "[fd00:1::2]:6000": 1420, "[fe80::2%eth1]:6000": 1420,
		} {
			client, server := call(t, address, native, l)
			if client.MaxPacketSize() != size || client.RemoteAddr().String() != address ||
				client.LocalAddr().(*net.UDPAddr).Port != server.RemoteAddr().(*net.UDPAddr).Port {
				t.Errorf("from %v, seen as %v, to %v, with datagrams of %d bytes",
					client.LocalAddr(), server.RemoteAddr(), client.RemoteAddr(), client.MaxPacketSize())
			}
			expectDelivery(t, client, server, size)
		}
	})
}

func TestNativeEndpointsShareAHost(t *testing.T) {
	Isolated(t, func() {
		first := Must(transport.Listen("127.0.0.1:6000", native))
		second := Must(transport.Listen(":0", native))
		defer second.Close()
		bystander := Must(transport.Open(":0", native))
		defer bystander.Close()
		expectTaken := func(port uint16) {
			t.Helper()
			_, listenErr := transport.Listen(fmt.Sprint(":", port), native)
			_, dialErr := bystander.Dial(t.Context(), "127.0.0.1:7", &transport.Config{ClientPort: port})
			if !errors.Is(listenErr, transport.ErrPortInUse) || !errors.Is(dialErr, transport.ErrPortInUse) {
				t.Errorf("port %d: %v, and %v", port, listenErr, dialErr)
			}
		}
		expectTaken(6000)

		client, server := call(t, "127.0.0.1:6000", native, first)
		other, otherServer := call(t, fmt.Sprint("[::1]:", second.Addr().(*net.UDPAddr).Port), native, second)
		Check(t, first.Close())
		expectTaken(6000) // its connection still has it
		clientPort := uint16(client.LocalAddr().(*net.UDPAddr).Port)
		expectTaken(clientPort)
		expectDelivery(t, client, server, 1000)
		expectDelivery(t, otherServer, other, 1000)
		if s := bystander.Stats(); s.Stray+s.Refused+s.Malformed+s.IgnoredICMP > 0 {
			t.Errorf("an endpoint without ports saw %+v", s)
		}

		Check(t, server.Close())
		for _, port := range []uint16{6000, clientPort} {
			Check(t, Must(bystander.Listen(&transport.Config{Port: port})).Close())
			Check(t, Must(transport.Listen(fmt.Sprint(":", port), native)).Close())
		}
	})
}

// The kernel's filter lists only so many ports.
func TestANativeEndpointWithManyPortsLeavesOthersAlone(t *testing.T) {
	Isolated(t, func() {
		busy := Must(transport.Open(":0", native))
		defer busy.Close()
		var last *transport.Listener
		for port := range uint16(300) {
			last = Must(busy.Listen(&transport.Config{Port: 7000 + port}))
		}
		l := Must(transport.Listen(":6000", native))
		defer l.Close()
		for address, l := range map[string]*transport.Listener{"127.0.0.1:6000": l, "127.0.0.1:7299": last} {
			client, server := call(t, address, native, l)
			expectDelivery(t, client, server, 100)
		}
		if s := busy.Stats(); s.Refused > 0 {
			t.Errorf("it answered for another's port: %+v", s)
		}
	})
}

func TestNativeICMP(t *testing.T) {
	Isolated(t, func() {
		n := NewNeighbour(t)
		n.Link(1)
		for _, address := range []string{"10.0.1.2:6000", "[fd00:1::2]:6000"} {
			_, err := transport.Dial(t.Context(), address, native)
			if !errors.Is(err, transport.ErrUnreachable) || !strings.HasPrefix(err.Error(), "dial dccp "+address) ||
				strings.Contains(err.Error(), "UDP") {
				t.Errorf("a host without DCCP: %v", err)
			}
		}

		// The neighbour routes to a third host, over a narrow link.
		far := NewNeighbour(t)
		far.Link(2)
		n.Shell("echo 1 >/proc/sys/net/ipv4/ip_forward", "echo 1 >/proc/sys/net/ipv6/conf/all/forwarding")
		var router int
		n.Do(func() error {
			router = unix.Gettid()
			return nil
		})
		Shell(t, fmt.Sprint("ip link set eth2 netns ", router))
		n.Shell("ip link set eth2 mtu 1300 up", "ip address add 10.0.2.1/24 dev eth2",
			"ip address add fd00:2::1/64 dev eth2 nodad", "ip address add fe80::1/64 dev eth2 nodad",
			"ip route add prohibit 10.0.3.0/24")
		far.Shell("ip route add default via 10.0.2.1", "ip route add default via fd00:2::1")
		Shell(t, "ip route add default via 10.0.1.2", "ip route add default via fd00:1::2")
		_, err := transport.Dial(t.Context(), "10.0.3.1:6000", native)
		if !strings.Contains(fmt.Sprint(err), "prohibited") {
			t.Errorf("a prohibited route: %v", err)
		}
		var l *transport.Listener
		far.Do(func() (err error) {
			l, err = transport.Listen(":6000", native)
			return err
		})
		defer l.Close()
		for address, size := range map[string]int{"10.0.2.2:6000": 1300 - 60, "[fd00:2::2]:6000": 1300 - 80} {
			client, _ := call(t, address, native, l)
			Must(client.Write(make([]byte, client.MaxPacketSize())))
			await(t, "the router's MTU", func() bool { return client.MaxPacketSize() == size })
		}
	})
}

// mangle has the neighbour change the DCCP packets that it receives.
func mangle(t *testing.T, n *Neighbour, rules ...string) {
	Need(t, "nft")
	n.Shell("nft flush ruleset", "nft add table inet t",
		"nft 'add chain inet t c { type filter hook prerouting priority 0; }'")
	for _, rule := range rules {
		n.Shell("nft 'add rule inet t c meta l4proto 33 " + rule + "'")
	}
}

func TestNativeECNAndDSCP(t *testing.T) {
	Isolated(t, func() {
		n, l := nativeHosts(t, native)
		mangle(t, n, "ip dscp ef ip ecn ect0 ip ecn set ce", "ip6 dscp ef ip6 ecn ect0 ip6 ecn set ce")
		for _, address := range []string{"10.0.1.2:6000", "[fd00:1::2]:6000"} {
			client, _ := call(t, address, &transport.Config{Native: true, DSCP: 46}, l)
			await(t, "a mark", func() bool {
				Must(client.Write(make([]byte, 100)))
				return client.Stats().Marked > 0
			})
		}
	})
}

// Byte 600 of each large packet is damaged on the way.
func TestChecksumCoverage(t *testing.T) {
	for name, c := range map[string]struct {
		send, least uint8
		arrives     bool
	}{
		"by default":                    {0, 0, false},
		"both ends want it":             {5, 3, true},
		"the receiver wants more":       {3, 5, false},
		"the receiver wants everything": {5, 0, false},
	} {
		t.Run(name, func(t *testing.T) {
			Isolated(t, func() {
				n, l := nativeHosts(t, &transport.Config{Native: true, MinChecksumCoverage: c.least})
				mangle(t, n, "meta length > 900 @nh,4800,8 set 0xff")
				client, server := call(t, "10.0.1.2:6000", &transport.Config{Native: true, ChecksumCoverage: c.send}, l)
				Must(client.Write(make([]byte, 1000)))
				Must(client.Write([]byte("short")))
				b := make([]byte, 1500)
				b = b[:Must(server.Read(b))]
				damaged := len(b) == 1000 && bytes.Count(b, []byte{0xff}) == 1
				malformed := server.Stats().Endpoint.Malformed
				if damaged != c.arrives || (malformed == 0) != c.arrives {
					t.Errorf("read %d bytes first, after %d bad checksums", len(b), malformed)
				}
			})
		})
	}
}

// A peer that sends partial checksums without asking has its data dropped.
func TestUnagreedCoverageIsDropped(t *testing.T) {
	Isolated(t, func() {
		l := Must(transport.Listen("127.0.0.1:6000", native))
		defer l.Close()
		tap := Must(net.ListenPacket("ip4:33", "127.0.0.1"))
		defer tap.Close()
		client, server := call(t, "127.0.0.1:6000", native, l)
		Must(client.Write([]byte("whole")))
		var p wire.Packet
		for b := make([]byte, 1500); string(p.Data) != "whole"; {
			n, _, err := tap.ReadFrom(b)
			Check(t, err)
			Check(t, p.Parse(b[:n]))
		}
		Check(t, server.SetReadDeadline(time.Now().Add(10*time.Second)))
		loopback := netip.MustParseAddr("127.0.0.1")
		for i, text := range []string{"partly covered", "covered!"} {
			next := wire.Packet{Type: wire.Data, SrcPort: p.SrcPort, DstPort: 6000, CsCov: 3, Data: []byte(text)}
			next.Seq = p.Seq.Add(int64(10 + i))
			packet := next.Append(nil)
			wire.SetChecksum(packet, loopback, loopback)
			Must(tap.WriteTo(packet, &net.IPAddr{IP: loopback.AsSlice()}))
		}
		for _, want := range []string{"whole", "covered!"} {
			b := make([]byte, 100)
			if got := string(b[:Must(server.Read(b))]); got != want {
				t.Fatalf("read %q, want %q", got, want)
			}
		}
	})
}

func TestANativeConnectionChangesItsPath(t *testing.T) {
	Isolated(t, func() {
		cfg := &transport.Config{Native: true, Multipath: &transport.Multipath{}}
		_, l := nativeHosts(t, cfg)
		Shell(t, "ip address add 10.0.1.3/24 dev eth1")
		client, server := call(t, "10.0.1.2:6000", cfg, l)
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
		defer cancel()
		Check(t, client.Paths().Add(ctx, netip.MustParseAddr("10.0.1.3")))
		Check(t, client.Paths().Delete(ctx, netip.MustParseAddr("10.0.1.1")))
		if from := server.RemoteAddr().String(); !strings.HasPrefix(from, "10.0.1.3:") {
			t.Errorf("the server has the client at %s", from)
		}
		expectDelivery(t, client, server, 1000)
	})
}

func TestNativeWithoutThePrivilegeNamesTheRemedy(t *testing.T) {
	result := make(chan error)
	go func() {
		runtime.LockOSThread() // for good, so that the thread ends with the goroutine
		var none [2]unix.CapUserData
		err := unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &none[0])
		if err == nil {
			_, err = transport.Listen("127.0.0.1:0", native)
		}
		result <- err
	}()
	if err := <-result; !errors.Is(err, os.ErrPermission) || !strings.Contains(err.Error(), "setcap cap_net_raw+ep") {
		t.Error(err)
	}
}
