package transport_test

import (
	"net"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

// stallEth1 leaves eth1 a queue that is longer than any socket's buffer, and hardly moves.
const stallEth1 = "tc qdisc replace dev eth1 root tbf rate 8kbit burst 2000 limit 50000000"

// usualEndpoint has the buffers that a host with the usual limits grants. Linux
// doubles what is asked for, so half the limit gives the default buffer.
func usualEndpoint(t *testing.T, ask int, cfg *transport.Config) *transport.Endpoint {
	udp := Must(net.ListenUDP("udp", nil))
	e := simconn.Endpoint(t, udp, cfg)
	Check(t, udp.SetWriteBuffer(ask))
	Check(t, udp.SetReadBuffer(ask))
	return e
}

func expectArrivals(t *testing.T, what string, arrived *atomic.Int64, count int64) {
	t.Helper()
	before := arrived.Load()
	for giveUp := time.Now().Add(8 * time.Second); arrived.Load()-before < count; time.Sleep(10 * ms) {
		if time.Now().After(giveUp) {
			t.Errorf("%s: %d of %d datagrams arrived", what, arrived.Load()-before, count)
			return
		}
	}
}

func expectClose(t *testing.T, e *transport.Endpoint) {
	t.Helper()
	closed := make(chan error, 1)
	go func() { closed <- e.Close() }()
	select {
	case err := <-closed:
		Check(t, err)
	case <-time.After(5 * time.Second):
		t.Error("Endpoint.Close hangs")
		Shell(t, "tc qdisc del dev eth1 root")
	}
}

func TestAStalledInterfaceStopsOnlyItsOwnConnections(t *testing.T) {
	for name, c := range map[string]struct {
		ask    int
		stall  string
		others string
	}{
		"default buffer": {usualLimit / 2, stallEth1, ""},
		"largest buffer": {usualLimit, stallEth1, ""},
		"the other interface queues too": {usualLimit, stallEth1,
			"tc qdisc add dev eth2 root tbf rate 20mbit burst 2000 limit 100000"},
	} {
		t.Run(name, func(t *testing.T) {
			Isolated(t, func() {
				n, l := twoHosts(t, nil)
				n.Link(2)
				Shell(t, c.others)
				e := usualEndpoint(t, c.ask, nil)
				start := func(to string, perTick int) *atomic.Int64 {
					return stream(Must(e.Dial(t.Context(), to, nil)), Must(l.Accept(t.Context())), perTick)
				}
				stalled, healthy := start("10.0.1.2:6000", at29Mbit), start("10.0.2.2:6000", 10)
				expectArrivals(t, "before the stall", stalled, 1000)

				Shell(t, c.stall, "sleep 0.5")
				if expectArrivals(t, "on the other interface", healthy, 1000); !t.Failed() {
					expectArrivals(t, "on a new connection", start("[fd00:2::2]:6000", 10), 300)
				}
				expectClose(t, e)
			})
		})
	}
}

func TestAStandbyTakesOverFromAStalledInterface(t *testing.T) {
	Isolated(t, func() {
		cfg := &transport.Config{Multipath: &transport.Multipath{Recover: true}}
		n, l := twoHosts(t, cfg)
		n.Link(2)
		Shell(t, "ip rule add from 10.0.2.1 table 2", "ip route add default via 10.0.2.2 table 2")
		e := usualEndpoint(t, usualLimit/2, cfg)
		client := Must(e.Dial(t.Context(), "10.0.1.2:6000", nil))
		Check(t, client.Paths().Add(t.Context(), netip.MustParseAddr("10.0.2.1")))
		arrived := stream(client, Must(l.Accept(t.Context())), at29Mbit)
		expectArrivals(t, "before the stall", arrived, 1000)
		Check(t, client.Paths().SetPrimary(t.Context(), netip.MustParseAddr("10.0.1.1")))

		Shell(t, stallEth1, "sleep 0.5")
		expectArrivals(t, "on the standby", arrived, 3000)
		expectClose(t, e)
	})
}

// While a socket is not writable, an ICMP error is the only event on it, and Go's
// poller takes that for a broken descriptor.
func TestAnICMPErrorDuringAStallClosesNothing(t *testing.T) {
	Isolated(t, func() {
		n, l := twoHosts(t, nil)
		e := usualEndpoint(t, usualLimit/2, nil)
		own := Must(e.Listen(nil))
		client := Must(e.Dial(t.Context(), "10.0.1.2:6000", nil))
		expectArrivals(t, "before the stall", stream(client, Must(l.Accept(t.Context())), at29Mbit), 1000)

		// The error answers the few packets that still get through.
		Need(t, "nft")
		Shell(t, stallEth1, "sleep 0.5")
		n.Shell(firewall("input", "reject"))
		time.Sleep(7 * time.Second) // the receive loop gives up on a socket within four

		_, port, _ := net.SplitHostPort(e.Addr().String())
		caller, err := endpointOn(t, "udp", &transport.Config{Timeout: 3 * time.Second}).Dial(t.Context(),
			"127.0.0.1:"+port, nil)
		if err != nil {
			t.Errorf("calling the endpoint's listener: %v", err)
		} else {
			expectArrivals(t, "from a new caller", stream(caller, Must(own.Accept(t.Context())), 10), 100)
		}
		expectClose(t, e)
	})
}
