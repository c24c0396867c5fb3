package transport_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

// smallQueue keeps a flooding sender from filling megabytes to no purpose.
var smallQueue = &transport.Config{QueueSize: 256 << 10}

// The loss event rate is counted here, at the link, and the equation is written
// out from RFC 5348 §3.1, so that neither comes from the code under test.
func TestRateMatchesTheThroughputEquation(t *testing.T) {
	Long(t)
	const size, rtt = 1200, 50 * ms
	for _, c := range []struct {
		loss float64
		run  time.Duration
	}{{0.001, 200 * time.Second}, {0.01, 200 * time.Second}, {0.05, 400 * time.Second}} {
		t.Run(fmt.Sprint(c.loss), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := simconn.Connect(t, simnet.Link{Delay: rtt / 2}, smallQueue)
				rng := rand.New(rand.NewPCG(1, 2))
				measureFrom := time.Now().Add(20 * time.Second)
				var packets, events float64
				var eventStart time.Time
				s.SetLink(s.A, s.B, simnet.Link{Delay: rtt / 2, Filter: func(d netio.Datagram) bool {
					now, lost := time.Now(), rng.Float64() < c.loss
					if len(d.Data) > size && now.After(measureFrom) {
						packets++
						if lost && now.Sub(eventStart) > rtt {
							events, eventStart = events+1, now
						}
					}
					return !lost
				}})
				go flood(s.Client, size)
				go discard(s.Server)
				time.Sleep(time.Until(measureFrom) + c.run)
				s.SetLink(s.A, s.B, simnet.Link{})

				p, r := events/packets, rtt.Seconds()
				want := size / (r*math.Sqrt(2*p/3) + 4*r*3*math.Sqrt(3*p/8)*p*(1+32*p*p))
				got := packets * size / c.run.Seconds()
				t.Logf("p = %.5f: %.0f kbit/s, equation %.0f kbit/s, ratio %.3f", p, got/125, want/125, got/want)
				if got < 0.75*want || got > 1.25*want {
					t.Error("not within 25%")
				}
			})
		})
	}
}

func TestBottleneckIsFilledWithLittleLoss(t *testing.T) {
	Long(t)
	for _, rate := range []float64{500e3, 10e6, 100e6} {
		synctest.Test(t, func(t *testing.T) {
			s := simconn.Connect(t, simnet.Link{Rate: rate, Delay: 25 * ms, Queue: 50 * ms}, smallQueue)
			go flood(s.Client, 1200)
			go discard(s.Server)
			time.Sleep(5 * time.Second)
			before, linkBefore := s.Server.Stats(), s.Stats(s.A, s.B)
			time.Sleep(15 * time.Second)
			after, link := s.Server.Stats(), s.Stats(s.A, s.B)

			used := float64(after.BytesReceived-before.BytesReceived) * 8 / 15 / rate
			dropped := float64(link.QueueDrops-linkBefore.QueueDrops) / float64(link.Offered-linkBefore.Offered)
			t.Logf("%.1f Mbit/s: %.1f%% is data, %.2f%% dropped", rate/1e6, 100*used, 100*dropped)
			if used < 0.85 || used > 0.97 || dropped > 0.05 || after.Invalid > 0 {
				t.Errorf("outside the bounds, or %d packets out of window", after.Invalid)
			}
		})
	}
}

func TestVideoIsNotHeldBackOnAShortPath(t *testing.T) {
	for _, rtt := range []time.Duration{0, 10 * time.Microsecond, ms, 20 * ms} {
		synctest.Test(t, func(t *testing.T) {
			s := simconn.Connect(t, simnet.Link{Delay: rtt / 2}, nil)
			go discard(s.Server)
			for frame := range 300 {
				packets := 8
				if frame%30 == 0 {
					packets = 50
				}
				for range packets {
					Must(s.Client.Write(make([]byte, 1200)))
				}
				time.Sleep(time.Second / 30)
				if queued := s.Client.Stats().Queued; queued > 0 && frame > 60 {
					t.Fatalf("RTT %v: %d packets of frame %d outlast it", rtt, queued, frame)
				}
			}
			if acks := s.Server.Stats().PacketsSent; acks < 300 || acks > 3*300 {
				t.Errorf("RTT %v: %d feedback packets for 300 frames", rtt, acks)
			}
		})
	}
}

func TestBothDirectionsAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simconn.Connect(t, simnet.Link{Rate: 4e6, Delay: 25 * ms, Queue: 50 * ms}, smallQueue)
		for _, c := range []*transport.Conn{s.Client, s.Server} {
			go flood(c, 1200)
			go discard(c)
		}
		time.Sleep(30 * time.Second)
		for _, c := range []*transport.Conn{s.Client, s.Server} {
			if used := float64(c.Stats().BytesReceived) * 8 / 30 / 4e6; used < 0.8 || used > 0.97 {
				t.Errorf("%v receives data at %.0f%% of the link", c.LocalAddr(), 100*used)
			}
		}
	})
}
