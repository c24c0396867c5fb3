package grid

import (
	"cmp"
	"fmt"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	"github.com/dccpmedia/dccpmedia/transport"
)

func liveFeed(bitrate float64) feed {
	return feed{bitrate: bitrate, length: 20 * time.Second, ccid: transport.CCIDLive}
}

func TestRandomLoss(t *testing.T) {
	for _, bitrate := range []float64{2e6, 6e6, 20e6} {
		for _, rtt := range []time.Duration{20 * ms, 50 * ms, 150 * ms} {
			for _, loss := range []struct{ share, run float64 }{{0, 1}, {0.01, 1}, {0.05, 1}, {0.05, 4}} {
				name := fmt.Sprintf("%vM,%v,%v%%x%v", bitrate/1e6, rtt, 100*loss.share, loss.run)
				simulate(t, name, func(w *world) {
					l := usualLink(bitrate)
					l.Delay, l.Loss, l.LossRun = rtt/2, loss.share, loss.run
					w.setLink(l)
					c := w.connect(liveFeed(bitrate)).play()
					c.expectOnTime(99)
					if stats := c.out.Stats().Transport; stats.RandomLost < stats.Lost*9/10 {
						w.missf("%d of %d losses were judged random", stats.RandomLost, stats.Lost)
					}
				})
			}
		}
	}
}

func TestHardLinks(t *testing.T) {
	for _, c := range []struct {
		name    string
		link    simnet.Link
		latency time.Duration
		want    float64
	}{
		{"10% loss", simnet.Link{Rate: 18e6, Delay: 25 * ms, Loss: 0.1}, 0, 97},
		{"300ms,clean", simnet.Link{Rate: 18e6, Delay: 150 * ms}, time.Second, 99},
		{"300ms,long latency", simnet.Link{Rate: 18e6, Delay: 150 * ms, Loss: 0.05}, 1200 * ms, 99},
		{"300ms,one round", simnet.Link{Rate: 18e6, Delay: 150 * ms, Loss: 0.05}, 0, 95},
		{"tight", simnet.Link{Rate: 8.4e6, Delay: 25 * ms, Loss: 0.05}, 0, 98},
		{"30ms jitter", simnet.Link{Rate: 18e6, Delay: 25 * ms, Jitter: 30 * ms, Loss: 0.05}, 0, 98},
		{"60ms jitter", simnet.Link{Rate: 18e6, Delay: 25 * ms, Jitter: 60 * ms, Loss: 0.02}, 0, 90},
		{"reordering", simnet.Link{Rate: 18e6, Delay: 25 * ms, Reorder: 0.05, HoldBack: 10 * ms, Loss: 0.01}, 0, 99},
		{"short queue", simnet.Link{Rate: 18e6, Delay: 25 * ms, Queue: 5 * ms, Loss: 0.01}, 0, 99},
		{"policer", simnet.Link{Police: 12e6, Delay: 25 * ms, Loss: 0.01}, 0, 99},
		{"1ms", simnet.Link{Rate: 18e6, Delay: ms / 2, Loss: 0.05}, 0, 99},
	} {
		simulate(t, c.name, func(w *world) {
			c.link.Queue = cmp.Or(c.link.Queue, 300*ms)
			w.setLink(c.link)
			f := liveFeed(6e6)
			f.latency = c.latency
			f.keyWeight = 5
			f.early = 8 * c.link.Delay // signalling and the handshakes take four round trips
			w.connect(f).play().expectOnTime(c.want)
		})
	}
}

// On a long path, nothing follows the first window for a round trip. A loss in it must be noticed all the same.
func TestAnyPacketOfTheFirstWindowIsRepaired(t *testing.T) {
	for lost := range 14 {
		simulate(t, fmt.Sprint(lost), func(w *world) {
			l := simnet.Link{Rate: 18e6, Delay: 150 * ms, Queue: 300 * ms}
			w.setLink(l)
			f := liveFeed(6e6)
			f.length = 2 * time.Second
			c := w.connect(f)
			seen := -1
			l.Filter = func(netio.Datagram) bool {
				seen++
				return seen != lost
			}
			w.setLink(l)
			if exact, _ := c.play().score(0); exact < 100 {
				w.t.Error(c)
			}
		})
	}
}
