package transport_test

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

func TestCCIDNames(t *testing.T) {
	for name, ccid := range map[string]transport.CCID{"2": 2, "3": 3, "3-thin": transport.CCID3Thin} {
		if got, err := transport.ParseCCID(name); got != ccid || err != nil || ccid.String() != name {
			t.Errorf("%q is read as %d (%v), and %d is printed as %q", name, got, err, ccid, ccid.String())
		}
	}
	if got := transport.CCID(4).String(); got != "4" {
		t.Errorf("a CCID that is not in the table is printed as %q", got)
	}
	for _, name := range []string{"", "0", "4", "-3"} {
		if got, err := transport.ParseCCID(name); err == nil {
			t.Errorf("%q is read as %d", name, got)
		}
	}
}

// A row in the table is all that a CCID needs: a listener accepts it by default, and it carries
// data both ways, also on a path that joins later.
func TestEveryCCIDInTheTableCarriesData(t *testing.T) {
	for _, ccid := range transport.CCIDs() {
		for _, multipath := range []*transport.Multipath{nil, {}} {
			t.Run(fmt.Sprintf("%v multipath=%v", ccid, multipath != nil), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) { carryDataWith(t, ccid, multipath) })
			})
		}
	}
}

func carryDataWith(t *testing.T, ccid transport.CCID, multipath *transport.Multipath) {
	network, a, b := simnet.Pair(1, rtt50)
	l := Must(simconn.Endpoint(t, b, &transport.Config{Multipath: multipath}).Listen(nil))
	cfg := &transport.Config{CCID: Must(transport.ParseCCID(ccid.String())), Multipath: multipath}
	client := Must(simconn.Endpoint(t, a, cfg).Dial(t.Context(), l.Addr().String(), nil))
	server := Must(l.Accept(t.Context()))
	ends := []*transport.Conn{client, server}

	exchange := func() {
		t.Helper()
		const count = 100
		for i, from := range ends {
			to := ends[1-i]
			before := to.Stats().DatagramsReceived
			for n := range count {
				Must(from.Write(numbered(n, 1000)))
			}
			time.Sleep(5 * time.Second)
			stats := to.Stats()
			if got := stats.DatagramsReceived - before; got != count {
				t.Errorf("%v received %d datagrams of %d", to.LocalAddr(), got, count)
			}
			if stats.SendCCID != ccid || stats.ReceiveCCID != ccid {
				t.Errorf("%v sends with CCID %v and receives with %v", to.LocalAddr(), stats.SendCCID,
					stats.ReceiveCCID)
			}
		}
	}
	exchange()
	if multipath == nil || ccid == transport.CCID3Thin {
		return
	}
	a.SetAddresses(a1, a2)
	network.Join(a2, b1, rtt50)
	Check(t, client.Paths().Add(t.Context(), a2))
	Check(t, client.Paths().Delete(t.Context(), a1))
	exchange()
}
