package transport_test

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"testing"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

// behindModems returns a listener at 10.9.0.2 and fd09::2. The host reaches it by eth1, or at a higher
// metric and a lower MTU by eth2. It has no route there by eth3.
func behindModems(t *testing.T, cfg *transport.Config) *transport.Listener {
	n, l := twoHosts(t, cfg)
	n.Link(2)
	n.Link(3)
	n.Shell("ip address add 10.9.0.2 dev lo", "ip address add fd09::2 dev lo nodad")
	Shell(t, "ip route add default via 10.0.1.2 metric 1", "ip route add default via fd00:1::2 metric 1",
		"ip route add default via 10.0.2.2 metric 2 mtu 1400", "ip route add default via fd00:2::2 metric 2 mtu 1400")
	return l
}

func bytesSentBy(t *testing.T, name string) int {
	var links []struct {
		Stats64 struct{ Tx struct{ Bytes int } }
	}
	Check(t, json.Unmarshal([]byte(Run(t, "ip", "-j", "-s", "link", "show", name)), &links))
	return links[0].Stats64.Tx.Bytes
}

func TestAnAddedAddressLeavesByItsInterface(t *testing.T) {
	const sourceRule = "ip rule add from 10.0.2.1 table 7; ip route add default via 10.0.3.2 table 7"
	for name, c := range map[string]struct {
		change, to, added, leavesBy string
		size                        int
	}{
		"IPv4":          {"true", "10.9.0.2:6000", "10.0.2.1", "eth2", 1400 - 80},
		"IPv6":          {"true", "[fd09::2]:6000", "fd00:2::1", "eth2", 1400 - 100},
		"no route":      {"true", "10.9.0.2:6000", "10.0.3.1", "eth1", 1500 - 80},
		"no IPv6 route": {"true", "[fd09::2]:6000", "fd00:3::1", "eth1", 1500 - 100},
		"a rule":        {sourceRule, "10.9.0.2:6000", "10.0.2.1", "eth3", 1500 - 80},
	} {
		t.Run(name, func(t *testing.T) {
			Isolated(t, func() {
				cfg := &transport.Config{Multipath: &transport.Multipath{}}
				l := behindModems(t, cfg)
				Shell(t, c.change)
				client := Must(transport.Dial(t.Context(), c.to, cfg))
				server := Must(l.Accept(t.Context()))
				Check(t, client.Paths().Add(t.Context(), ip(c.added)))
				Check(t, client.Paths().SetPrimary(t.Context(), ip(c.added)))
				size := client.MaxPacketSize()
				for n := range 20 {
					Must(client.Write(numbered(n, size)))
				}
				Check(t, client.Close())
				got, sent := Must(readAll(server)), bytesSentBy(t, c.leavesBy)
				if size != c.size || len(got) != 20 || sent < 20*size {
					t.Errorf("%d datagrams of %d bytes arrived, and %s sent %d bytes", len(got), size, c.leavesBy, sent)
				}
			})
		})
	}
}

func TestUplinksAreTheInterfacesWithARoute(t *testing.T) {
	Isolated(t, func() {
		behindModems(t, nil)
		expect := func(remote, want string) {
			if got := fmt.Sprint(Must(netio.Uplinks(ip(remote)))); got != want {
				t.Errorf("the uplinks to %s are %s, want %s", remote, got, want)
			}
		}
		expect("10.9.0.2", "[{eth1 10.0.1.1} {eth2 10.0.2.1}]")
		expect("fd09::2", "[{eth1 fd00:1::1} {eth2 fd00:2::1}]")
		expect("127.0.0.1", "[{lo 127.0.0.1}]")
		toItself := netio.Path{Local: ip("10.0.2.1"), Remote: netip.MustParseAddrPort("10.0.1.1:6000")}
		if egress := netio.EgressFor(toItself); egress.Index != 0 {
			t.Errorf("a path to this host leaves by %+v", egress)
		}
		Shell(t, "ip link set eth1 down")
		expect("10.9.0.2", "[{eth2 10.0.2.1}]")
	})
}
