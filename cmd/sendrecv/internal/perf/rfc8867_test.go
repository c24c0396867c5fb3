package perf_test

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/perf"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

var plots = flag.String("plots", "", "write a plot of each case of RFC 8867 to this folder")

func (tb *testbed) adaptive() {
	tb.flow("encoder", 0, transport.CCID3, 0, func(client, server *transport.Conn) {
		tb.flows.Go(func() { _, _ = perf.Serve(tb.ctx, server, false) })
		// The server closes as the time ends.
		_ = perf.Load{Size: perf.Largest, Least: 150e3, Most: 3e6}.Send(tb.ctx, client)
	})
}

func TestAChangingLinkIsUsedAndItsQueueStaysShort(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tb := newTestbed(t, 50, 25*ms, 300*ms, []step{{0, 1e6}, {20, 2.5e6}, {30, 600e3}, {40, 1e6}}, nil)
		tb.adaptive()
		tb.flows.Wait()
		if t.Log(tb); tb.utilisation() < 0.85 || tb.delay(0.95) > 60 {
			t.Error("want 85% used, and 60 ms")
		}
	})
}

func TestTheTargetHoldsItsOwnAndLetsTheQueueGoAfterwards(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tb := newTestbed(t, 120, 25*ms, 300*ms, []step{{0, 2e6}}, nil)
		tb.adaptive()
		tb.flow("download", 0, transport.CCID2, 0, func(client, server *transport.Conn) {
			tb.download(client, server, 8e6)
		})
		tb.flows.Wait()
		ended := slices.Index(tb.bits["download"], 0)
		share, later := mean(tb.bits["encoder"][:ended])/2e6, percentile(slices.Concat(tb.waits[ended+25:]...), 0.95)
		if t.Logf("%.0f%% for %d s, then %.0f ms", 100*share, ended, later); share < 0.2 || share > 0.75 || later > 60 {
			t.Error("want a fifth to three quarters, and then 60 ms")
		}
	})
}

// An evaluation is one of the cases of RFC 8867. Its bounds catch a flow that starves, idles or fills the queue.
type evaluation struct {
	name              string
	seconds           int
	delay, queue      time.Duration
	forward, backward []step
	start             func(*testbed)
	used, median      float64 // at least, and at most in ms
	evenness          float64 // the least that the slowest flow has of the fastest
}

// Beside a long download the queue is the download's doing, so the shares are judged instead.
const anyDelay = 0

func TestRFC8867(t *testing.T) {
	Long(t)
	const (
		// Alone on these links, a download that halves its window at each loss holds a median of
		// over 200 ms in the 300 ms queue. Flows that heed delay must stay under that.
		belowTCP = 200
		// On the wire a source sends 230 kbit/s at its least and 1,570 at its most, a ratio of
		// 0.15. Beside a download that takes the rest of 2 Mbit/s, the ratio is 0.13.
		aboveLeastSource, aboveLeastBesideTCP = 0.2, 0.14
		// oneFlow has nothing to be even with.
		oneFlow = 0
	)
	varying := []step{{0, 1e6}, {40, 2.5e6}, {60, 600e3}, {80, 1e6}}
	flows := func(starts ...int) func(*testbed) {
		return func(tb *testbed) {
			for i, at := range starts {
				tb.media(fmt.Sprint("flow ", i+1), at, 0, false)
			}
		}
	}
	besideDownload := func(tb *testbed) { tb.media("media", 5, 0, false); tb.longFlow() }
	for _, c := range []evaluation{
		{"5.1 variable capacity", 100, 50 * ms, 300 * ms, varying, nil, flows(0), 0.75, 40, oneFlow},
		{"5.1b the same at 200 ms RTT", 100, 100 * ms, 300 * ms, varying, nil, flows(0), 0.7, 100, oneFlow},
		{"5.1c the same with 30 ms of jitter", 100, 50 * ms, 300 * ms, varying, nil,
			func(tb *testbed) { tb.jitter = 30 * ms; flows(0)(tb) }, 0.7, 100, oneFlow},
		{"5.2 variable capacity, two flows", 125, 50 * ms, 300 * ms,
			[]step{{0, 4e6}, {25, 2e6}, {50, 3.5e6}, {75, 1e6}, {100, 2e6}}, nil, flows(0, 0), 0.8, 60, 0.3},
		{"5.3 congested feedback", 100, 50 * ms, 300 * ms, []step{{0, 2e6}, {20, 1e6}, {40, 500e3}, {60, 2e6}},
			[]step{{0, 2e6}, {35, 800e3}, {70, 2e6}},
			func(tb *testbed) { tb.media("forward", 0, 0, true) }, 0.7, 40, oneFlow},
		{"5.4 three flows", 120, 50 * ms, 300 * ms, []step{{0, 3.5e6}}, nil, flows(0, 20, 40), 0.8, 60, 0.3},
		{"5.5 five round-trip times", 300, 10 * ms, 300 * ms, []step{{0, 4e6}}, nil, func(tb *testbed) {
			for i, rtt := range []time.Duration{20 * ms, 50 * ms, 100 * ms, 200 * ms, 300 * ms} {
				tb.media(rtt.String(), 10*i, rtt-20*ms, false)
			}
		}, 0.85, belowTCP, aboveLeastSource},
		{"5.6 a long download", 120, 50 * ms, 300 * ms, []step{{0, 2e6}}, nil, besideDownload, 0.9, anyDelay,
			aboveLeastBesideTCP},
		{"5.6b the same with a 1 s queue", 120, 50 * ms, second, []step{{0, 2e6}}, nil, besideDownload, 0.9, anyDelay,
			0.1},
		{"5.7 short downloads", 300, 50 * ms, 300 * ms, []step{{0, 2e6}}, nil, func(tb *testbed) {
			flows(5, 5)(tb)
			for i := range 10 {
				tb.shortFlow(i < 2)
			}
		}, 0.7, belowTCP, 0.2},
	} {
		t.Run(c.section(), c.judge)
	}
}

func (c evaluation) section() string {
	section, _, _ := strings.Cut(c.name, " ")
	return section
}

func (c evaluation) judge(t *testing.T) {
	Mostly(t, func(t *testing.T) []string { return c.faults(c.run(t)) })
}

func (c evaluation) run(t *testing.T) *testbed {
	tb := newTestbed(t, c.seconds, c.delay, c.queue, c.forward, c.backward)
	c.start(tb)
	tb.flows.Wait()
	time.Sleep(second)
	tb.mu.Lock() // connections may still be closing
	defer tb.mu.Unlock()
	t.Logf("| %s | %v |", c.name, tb)
	if *plots != "" {
		Check(t, os.WriteFile(filepath.Join(*plots, c.section()+".svg"), tb.plot("RFC 8867 §"+c.name), 0o644))
	}
	return tb
}

// faults names the bounds that a run broke.
func (c evaluation) faults(tb *testbed) (faults []string) {
	tb.mu.Lock()
	defer tb.mu.Unlock()
	if tb.utilisation() < c.used {
		faults = append(faults, fmt.Sprintf("%v of the link used", c.used))
	}
	if c.median != anyDelay && tb.delay(0.5) > c.median {
		faults = append(faults, fmt.Sprintf("a median delay of at most %v ms", c.median))
	}
	shares := tb.shares()
	if slices.Min(shares) < c.evenness*slices.Max(shares) {
		faults = append(faults, fmt.Sprintf("the slowest flow to have %v of the fastest", c.evenness))
	}
	// RFC 5348 §1 calls a flow fair while it is within a factor of two of TCP.
	if i := slices.Index(tb.names, longDownload); i >= 0 && slices.Max(shares) > 2*shares[i] {
		faults = append(faults, "the media to have at most twice the download's rate")
	}
	return faults
}
