package transport_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

func TestLiveRunsOnlyIfAnEndAsksForIt(t *testing.T) {
	const byDefault, live, three = 0, transport.CCIDLive, transport.CCID3
	for _, c := range []struct{ client, server, want transport.CCID }{
		{byDefault, byDefault, three},
		{live, byDefault, live},
		{byDefault, live, live},
		{live, live, live},
		{live, three, three},
		{three, live, three},
	} {
		synctest.Test(t, func(t *testing.T) {
			_, a, b := simnet.Pair(1, simnet.Link{Delay: 10 * ms})
			l := Must(simconn.Endpoint(t, b, nil).Listen(&transport.Config{CCID: c.server}))
			dialing := &transport.Config{CCID: c.client}
			client := Must(simconn.Endpoint(t, a, nil).Dial(t.Context(), l.Addr().String(), dialing))
			server := Must(l.Accept(t.Context()))
			for _, ends := range [][2]*transport.Conn{{client, server}, {server, client}} {
				Must(ends[0].Write([]byte("data")))
				Must(ends[1].Read(make([]byte, 4)))
				if s := ends[0].Stats(); s.SendCCID != c.want || s.ReceiveCCID != c.want || !s.AckVectors {
					t.Errorf("client %v and server %v: %+v", c.client, c.server, s)
				}
			}
		})
	}
}

func TestLiveFillsALossyLinkBothWays(t *testing.T) {
	Long(t)
	for _, multipath := range []*transport.Multipath{nil, {Recover: true}} {
		synctest.Test(t, func(t *testing.T) {
			cfg := &transport.Config{CCID: transport.CCIDLive, QueueSize: 256 << 10, Multipath: multipath}
			s := simconn.Connect(t, simnet.Link{Rate: 8e6, Delay: 25 * ms, Queue: 100 * ms, Loss: 0.03}, cfg)
			for _, c := range []*transport.Conn{s.Client, s.Server} {
				go flood(c, 1200)
				go discard(c)
			}
			time.Sleep(5 * time.Second)
			if multipath != nil {
				s.A.Rebind()
			}
			time.Sleep(15 * time.Second)
			for _, c := range []*transport.Conn{s.Client, s.Server} {
				stats := c.Stats()
				// CCID 3 would get about 15%. A flood fills the queue too, so not all of its losses are random.
				used := float64(stats.BytesReceived) * 8 / 20 / 8e6
				if used < 0.65 || stats.SendCCID != transport.CCIDLive || stats.RandomLost == stats.Lost {
					t.Errorf("%.0f%% of the link, with %+v", 100*used, stats)
				}
			}
		})
	}
}

func TestStatsSayWhatLimitsTheRate(t *testing.T) {
	queue := simnet.Link{Rate: 4e6, Delay: 25 * ms, Queue: 200 * ms}
	marking := queue
	marking.MarkAfter = 10 * ms
	for _, c := range []struct {
		ccid     transport.CCID
		link     simnet.Link
		pause    time.Duration
		adaptive bool
		want     transport.Limit
	}{
		{transport.CCIDLive, queue, 20 * ms, false, transport.LimitSource},
		{transport.CCIDLive, queue, 0, false, transport.LimitQueue},
		{transport.CCIDLive, queue, 0, true, transport.LimitDelay},
		{transport.CCIDLive, marking, 0, false, transport.LimitMarks},
		{transport.CCIDLive, simnet.Link{Police: 4e6, Delay: 25 * ms}, 0, false, transport.LimitLoss},
		{transport.CCID3, simnet.Link{Delay: 25 * ms, Loss: 0.02}, 0, false, transport.LimitLoss},
	} {
		synctest.Test(t, func(t *testing.T) {
			s := simconn.Connect(t, c.link, &transport.Config{CCID: c.ccid, QueueSize: 16 << 10})
			go discard(s.Server)
			go func() {
				for s.Client.Send(make([]byte, 1200), transport.SendOptions{Adaptive: c.adaptive}) == nil {
					time.Sleep(c.pause)
				}
			}()
			time.Sleep(3 * time.Second)
			seen := map[transport.Limit]int{}
			for range 50 {
				time.Sleep(100 * ms)
				seen[s.Client.Stats().Limit]++
			}
			if seen[c.want] < 40 {
				t.Errorf("want %v, and saw %v", c.want, seen)
			}
			s.Client.Abort()
			time.Sleep(time.Second)
		})
	}
}

func TestLiveRepeatsALostRequestSoon(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, a, b := simnet.Pair(1, simnet.Link{Loss: 1})
		time.AfterFunc(ms, func() {
			n.SetLink(a, b, simnet.Link{})
			n.SetLink(b, a, simnet.Link{})
		})
		l, began := Must(simconn.Endpoint(t, b, nil).Listen(nil)), time.Now()
		cfg := &transport.Config{CCID: transport.CCIDLive}
		Must(simconn.Endpoint(t, a, nil).Dial(t.Context(), l.Addr().String(), cfg))
		if took := time.Since(began); took != 350*ms {
			t.Errorf("it took %v", took)
		}
	})
}
