package perf_test

import (
	"testing"
	"testing/synctest"

	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/perf"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

func TestTheAdaptiveLoadFollowsTheLiveTarget(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tb := newTestbed(t, 30, 25*ms, 300*ms, []step{{0, 4e6}, {10, 10e6}, {20, 2.4e6}}, nil)
		heldByDelay := 0
		tb.flow("adaptive", 0, transport.CCIDLive, 0, func(client, server *transport.Conn) {
			tb.flows.Go(func() {
				for b := make([]byte, 1500); tb.ctx.Err() == nil; {
					if _, err := server.Read(b); err == nil && client.Stats().Limit == transport.LimitDelay {
						heldByDelay++
					}
				}
			})
			Check(t, perf.Load{Size: perf.Largest, Least: 150e3, Most: 20e6}.Send(tb.ctx, client))
		})
		tb.flows.Wait()
		t.Log(tb)
		if tb.utilisation() < 0.9 || tb.delay(0.95) > 35 || heldByDelay == 0 {
			t.Errorf("want 90%% of the link within 35 ms, held by delay; it was for %d packets", heldByDelay)
		}
	})
}
