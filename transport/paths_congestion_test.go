package transport_test

import (
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

// badPath is a link that is flooded for floodTime with datagrams of floodSize. Its methods derive what
// to expect from the link and the standards alone.
type badPath struct{ simnet.Link }

const (
	floodTime = 2 * time.Minute
	floodSize = 1200
)

// tcpRate is the equation of RFC 5348 §3.1, in packets for each round trip.
func tcpRate(p float64) float64 {
	return 1 / (math.Sqrt(2*p/3) + 12*math.Sqrt(3*p/8)*p*(1+32*p*p))
}

// mostDatagrams is what the link can carry, and at most twice TCP's share, where RFC 5348 §1 ends fairness.
func (l badPath) mostDatagrams() float64 {
	most := math.Inf(1)
	if l.Rate > 0 {
		const headers = 20 + 8 + 16 // IP, UDP and DCCP-Data
		most = l.Rate / 8 * floodTime.Seconds() / (floodSize + headers)
	}
	if l.Loss > 0 {
		roundTrips := float64(floodTime / (2 * l.Delay))
		most = min(most, 2*tcpRate(l.Loss)*roundTrips*(1-l.Loss))
	}
	return most
}

// leastDatagrams is what plain DCCP delivered, less what multipath's header and chance may take.
func (l badPath) leastDatagrams(plain float64) float64 {
	const multipathHeader = 12
	least := plain * floodSize / (floodSize + multipathHeader)
	least *= 1 - float64(l.Queue)/float64(floodTime) // a run may end with the queue full
	if l.Loss > 0 {
		// Each run draws its own losses. Allow three standard deviations between the two counts.
		unlucky := l.Loss * (1 + 3*math.Sqrt(2/(plain*l.Loss)))
		least *= tcpRate(unlucky) / tcpRate(l.Loss)
	}
	return least
}

// mostChanges is how often the path may pass for dead. That takes three exchanges in a row to fail, a
// datagram's and two probes', and 2.75 round trips (docs/reference/addresses.md).
func (l badPath) mostChanges() float64 {
	exchangeFails := 1 - (1-l.Loss)*(1-l.Loss)
	chances := float64(floodTime) / (2.75 * float64(2*l.Delay))
	mean := chances * exchangeFails * exchangeFails * exchangeFails
	return mean + 3*math.Sqrt(mean)
}

// A join starts congestion control afresh, so a path that is only bad must seldom
// pass for a dead one.
func TestRecoveryLeavesABadPathItsRate(t *testing.T) {
	Long(t)
	for name, link := range map[string]simnet.Link{
		"1% loss":      {Delay: 25 * ms, Rate: 10e6, Queue: 50 * ms, Loss: 0.01},
		"5% loss":      {Delay: 25 * ms, Loss: 0.05},
		"15% loss":     {Delay: 25 * ms, Loss: 0.15},
		"a deep queue": {Delay: 10 * ms, Rate: 1e6, Queue: time.Second},
		"a slow link":  {Delay: 10 * ms, Rate: 50e3, Queue: time.Second},
	} {
		for _, ccid := range []transport.CCID{transport.CCID2, transport.CCID3} {
			t.Run(name+", CCID "+ccid.String(), func(t *testing.T) {
				run := func(multipath *transport.Multipath) (stats transport.Stats) {
					synctest.Test(t, func(t *testing.T) {
						p := simconn.Connect(t, link,
							&transport.Config{CCID: ccid, QueueSize: 16 << 10, Multipath: multipath})
						go flood(p.Client, floodSize)
						go discard(p.Server)
						time.Sleep(floodTime)
						stats = p.Server.Stats()
					})
					return stats
				}
				plain := float64(run(nil).DatagramsReceived)
				stats := run(&transport.Multipath{Recover: true})
				got := float64(stats.DatagramsReceived)
				t.Logf("%.2f of the plain rate, with %d changes of path", got/plain, stats.PathChanges)

				path := badPath{link}
				if least, most := path.leastDatagrams(plain), path.mostDatagrams(); got < least || got > most {
					t.Errorf("%.0f datagrams arrived, want %.0f to %.0f", got, least, most)
				}
				if most := path.mostChanges(); float64(stats.PathChanges) > most {
					t.Errorf("%d changes of path, want at most %.1f", stats.PathChanges, most)
				}
			})
		}
	}
}
