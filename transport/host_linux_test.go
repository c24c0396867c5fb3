package transport_test

import (
	"errors"
	"fmt"
	"net"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

// These tests need what only a kernel has: routes, zones, firewalls and interfaces.

// twoHosts returns a neighbour on eth1, and a listener on its UDP port 6000.
func twoHosts(t *testing.T, cfg *transport.Config) (*Neighbour, *transport.Listener) {
	n := NewNeighbour(t)
	n.Link(1)
	var pc net.PacketConn
	n.Do(func() (err error) {
		pc, err = net.ListenPacket("udp", ":6000")
		return err
	})
	return n, Must(simconn.Endpoint(t, pc, cfg).Listen(nil))
}

func endpointOn(t *testing.T, network string, cfg *transport.Config) *transport.Endpoint {
	return simconn.Endpoint(t, Must(net.ListenPacket(network, ":0")), cfg)
}

func TestAConnectionStartsAtTheRoutesMTU(t *testing.T) {
	for name, c := range map[string]struct {
		change, to string
		size       int
	}{
		"interface":      {"ip link set eth1 mtu 1420", "10.0.1.2:6000", 1420 - 68},
		"IPv6 interface": {"ip link set eth1 mtu 1420", "[fd00:1::2]:6000", 1420 - 88},
		"under 1280":     {"ip link set eth1 mtu 1000", "10.0.1.2:6000", 1000 - 68},
		"route":          {"ip route add 10.0.1.2 dev eth1 mtu lock 1300", "10.0.1.2:6000", 1300 - 68},
		"jumbo frames":   {"ip link set eth1 mtu 9000", "10.0.1.2:6000", 1500 - 68},
	} {
		t.Run(name, func(t *testing.T) {
			Isolated(t, func() {
				_, l := twoHosts(t, nil)
				Shell(t, c.change)
				client := Must(transport.Dial(t.Context(), c.to, nil))
				server := Must(l.Accept(t.Context()))
				size := client.MaxPacketSize()
				for n := range 100 {
					_, err := client.Write(numbered(n, size))
					Check(t, err)
				}
				Check(t, client.Close())
				if got := Must(readAll(server)); size != c.size || len(got) != 100 {
					t.Errorf("%d of 100 datagrams of %d bytes arrived; want all, of %d", len(got), size, c.size)
				}
			})
		})
	}
}

func TestAnAcceptedConnectionStartsAtTheRoutesMTU(t *testing.T) {
	Isolated(t, func() {
		Shell(t, "ip link set lo mtu 1420")
		l := Must(transport.Listen(":6000", nil))
		defer l.Close()
		defer Must(transport.Dial(t.Context(), "127.0.0.1:6000", nil)).Abort()
		server := Must(l.Accept(t.Context()))
		defer server.Abort()
		if size := server.MaxPacketSize(); size != 1420-68 {
			t.Errorf("the size is %d", size)
		}
	})
}

func TestDialByNameTakesAnAddressWithARoute(t *testing.T) {
	Isolated(t, func() {
		twoHosts(t, nil)
		SetHosts(t, "10.0.1.2 peer.test", "fd00:1::2 peer.test")
		cfg := &transport.Config{Timeout: 3 * time.Second}
		expect := func(want string) func(*transport.Conn, error) {
			return func(c *transport.Conn, err error) {
				t.Helper()
				Check(t, err)
				defer c.Abort()
				if c.RemoteAddr().String() != want {
					t.Errorf("called %v, not %s", c.RemoteAddr(), want)
				}
			}
		}
		const name, v4, v6 = "peer.test:6000", "10.0.1.2:6000", "[fd00:1::2]:6000"
		expect(v4)(transport.Dial(t.Context(), name, cfg))
		expect(v6)(endpointOn(t, "udp6", cfg).Dial(t.Context(), name, nil))
		Shell(t, "ip -4 address flush dev eth1")
		expect(v6)(transport.Dial(t.Context(), name, cfg))
		expect(v6)(endpointOn(t, "udp", cfg).Dial(t.Context(), name, nil))
	})
}

func TestDialWithAZone(t *testing.T) {
	Isolated(t, func() {
		twoHosts(t, nil)
		cfg := &transport.Config{Timeout: 3 * time.Second}
		index := fmt.Sprint(Must(net.InterfaceByName("eth1")).Index)
		for _, host := range []string{"fe80::2%eth1", "fe80::2%" + index, "fd00:1::2%eth1", "fd00:1::2%" + index} {
			c, err := transport.Dial(t.Context(), net.JoinHostPort(host, "6000"), cfg)
			if err != nil {
				t.Errorf("%s: %v", host, err)
				continue
			}
			c.Abort()
		}
		for _, host := range []string{"fe80::2%eth9", "fe80::2%99", "fe80::2"} {
			_, err := transport.Dial(t.Context(), net.JoinHostPort(host, "6000"), cfg)
			if !strings.Contains(fmt.Sprint(err), "zone") {
				t.Errorf("%s: %v", host, err)
			}
		}
	})
}

func firewall(hook, verdict string) string {
	const script = `nft 'table inet test { chain %[1]s { type filter hook %[1]s priority 0; udp dport 6000 %s; }; }'`
	return fmt.Sprintf(script, hook, verdict)
}

func TestARefusedDialSaysWhyAtOnce(t *testing.T) {
	const v4, v6 = "10.0.1.2:6000", "[fd00:1::2]:6000"
	drop, reject := firewall("output", "drop"), firewall("input", "reject with icmpx admin-prohibited")
	for name, c := range map[string]struct {
		here, there, network, bind, to, want string
		portable                             bool
	}{
		"firewall":            {here: drop, network: "udp", to: v4, want: "operation not permitted"},
		"IPv6 firewall":       {here: drop, network: "udp", to: v6, want: "operation not permitted"},
		"portable firewall":   {here: drop, network: "udp", to: v4, want: "operation not permitted", portable: true},
		"ICMP":                {there: reject, network: "udp", to: v4, want: "prohibited"},
		"ICMPv6":              {there: reject, network: "udp", to: v6, want: "prohibited"},
		"IPv4 socket":         {network: "udp4", to: v6, want: "for IPv4 alone"},
		"IPv6 socket":         {network: "udp6", to: v4, want: "for IPv6 alone"},
		"bound to IPv6":       {network: "udp", bind: "[fd00:1::1]", to: v4, want: "for IPv6 alone"},
		"portable family":     {network: "udp4", to: v6, want: "non-IPv4 address", portable: true},
		"bound without route": {network: "udp", bind: "10.0.1.1", to: "10.0.9.2:6000", want: "network is unreachable"},
	} {
		t.Run(name, func(t *testing.T) {
			Isolated(t, func() {
				Need(t, "nft")
				n, _ := twoHosts(t, nil)
				Shell(t, c.here)
				n.Shell(c.there)
				pc := Must(net.ListenPacket(c.network, c.bind+":0"))
				if c.portable {
					pc = plainSocket{pc}
				}
				_, err := simconn.Endpoint(t, pc, &transport.Config{Timeout: 5 * time.Second}).Dial(t.Context(), c.to,
					nil)
				if errors.Is(err, transport.ErrTimeout) || !strings.Contains(fmt.Sprint(err), c.want) {
					t.Errorf("%v; want %q", err, c.want)
				}
			})
		})
	}
}

func TestAnOpenConnectionOutlastsRefusalsAndThenNamesThem(t *testing.T) {
	Isolated(t, func() {
		Need(t, "nft")
		_, l := twoHosts(t, nil)
		client := Must(transport.Dial(t.Context(), "10.0.1.2:6000", &transport.Config{Timeout: 3 * time.Second}))
		defer client.Abort()
		server := Must(l.Accept(t.Context()))

		Shell(t, firewall("output", "drop"))
		Must(client.Write([]byte("refused")))
		Shell(t, "sleep 0.1", "nft flush ruleset")
		Must(client.Write([]byte("passes")))
		Must(server.Read(make([]byte, 10)))

		Shell(t, firewall("output", "drop"))
		if _, err := client.Read(nil); !errors.Is(err, syscall.EPERM) {
			t.Errorf("the connection ended with: %v", err)
		}
	})
}
