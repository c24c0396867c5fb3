package report

import (
	"strings"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

func TestALatencyThatAllowsNoRepairIsNamedOnce(t *testing.T) {
	const ms = time.Millisecond
	advice := func(latency time.Duration, rtts ...time.Duration) (all []time.Duration) {
		var w LatencyWatch
		for range 10 {
			for _, rtt := range rtts {
				if enough := w.Observe(rtt, latency); enough != 0 {
					all = append(all, enough)
				}
			}
		}
		return all
	}
	got := advice(200*ms, 300*ms)
	if len(got) != 1 || got[0] < 3*300*ms || got[0] > 4*300*ms {
		t.Fatalf("for 200ms on a round trip of 300ms, the advice is %v", got)
	}
	if again := advice(got[0], 300*ms); again != nil {
		t.Errorf("the advised latency gets the advice %v", again)
	}
	if queued := advice(200*ms, 50*ms, 400*ms); queued != nil {
		t.Errorf("a queue gets the advice %v", queued)
	}
}

func TestTheStatusShowsTheDelay(t *testing.T) {
	const ms = time.Millisecond
	s := Take(Receive, []rtpdccp.Stats{{Delay: 40 * ms}, {Delay: 70 * ms}}, time.Second, 0)
	now, steady := s.Status(), s.HeldFor(500*ms, 50*ms).Status()
	if !strings.Contains(now, "delay 70 ms") || !strings.Contains(steady, "delay 525 ms") {
		t.Errorf("the status is %q, and with steady playout %q", now, steady)
	}
}
