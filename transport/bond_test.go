package transport_test

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

// connectBonded returns a connection whose second path takes 150 ms more each way than its first.
func connectBonded(t *testing.T, ccid transport.CCID, recovers bool) mobile {
	cfg := transport.Config{CCID: ccid, Multipath: &transport.Multipath{Bond: true, Recover: recovers}}
	m := connectMobile(t, simnet.Link{Rate: 1e6, Delay: 10 * ms}, cfg)
	m.Join(a2, b1, simnet.Link{Rate: 1e6, Delay: 160 * ms})
	m.add(m.Client, a2)
	time.Sleep(time.Second)
	return m
}

func TestCloseWaitsForWhatIsOnASlowPath(t *testing.T) {
	for _, ccid := range []transport.CCID{transport.CCIDLive, transport.CCID3, transport.CCID2} {
		for _, recovers := range []bool{false, true} {
			t.Run(fmt.Sprint(ccid, ",", recovers), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					m := connectBonded(t, ccid, recovers)
					want := writeNumbers(t, m.Client, 200)
					for m.Client.Stats().Queued > 0 {
						time.Sleep(ms)
					}
					inFlight := m.Client.Paths().List()[1].BytesSent - m.Server.Paths().List()[1].BytesReceived
					Check(t, m.Client.Close())
					got := slices.Sorted(slices.Values(Must(readAll(m.Server))))
					if !slices.Equal(got, want) || inFlight == 0 {
						t.Errorf("%d of %d arrived; %d bytes were on the slow path", len(got), len(want), inFlight)
					}
				})
			})
		}
	}
}

func TestDatagramsWithDeadlinesTakeASlowPathToo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := connectBonded(t, transport.CCIDLive, true)
		go discard(m.Server)
		for n := range 1000 { // 1.6 Mbit/s
			Check(t, m.Client.Send(numbered(n, 1000), transport.SendOptions{Deadline: time.Now().Add(500 * ms)}))
			time.Sleep(5 * ms)
		}
		if slow := m.Client.Paths().List()[1].DatagramsSent; slow < 250 {
			t.Errorf("the slow path took %d of 1000, and the quick one has room for 600", slow)
		}
	})
}
