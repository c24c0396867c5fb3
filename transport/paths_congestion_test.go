package transport_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/simconn"
	"github.com/dccpmedia/dccpmedia/internal/simnet"
	"github.com/dccpmedia/dccpmedia/transport"
)

// A join starts congestion control afresh, so a path that is only bad must seldom
// pass for a dead one.
func TestRecoveryLeavesABadPathItsRate(t *testing.T) {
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
						p := simconn.Connect(t, link, &transport.Config{CCID: ccid, QueueSize: 16 << 10, Multipath: multipath})
						go flood(p.Client, 1200)
						go discard(p.Server)
						time.Sleep(2 * time.Minute)
						stats = p.Server.Stats()
					})
					return stats
				}
				plain, got := run(nil), run(&transport.Multipath{Recover: true})
				ratio := float64(got.DatagramsReceived) / float64(plain.DatagramsReceived)
				// Probes show CCID 2 a lost window sooner than its timeout would.
				if t.Logf("%.2f of the plain rate, with %d changes of path", ratio, got.PathChanges); ratio < 0.8 || ratio > 1.1+2*link.Loss {
					t.Error("want about the same")
				}
			})
		}
	}
}
