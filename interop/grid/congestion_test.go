package grid

import (
	"fmt"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

func TestAFeedOfTwiceTheLink(t *testing.T) {
	for _, loss := range []float64{0, 0.05} {
		for name, l := range map[string]simnet.Link{
			"long queue":  {Rate: 3e6, Queue: 300 * ms},
			"short queue": {Rate: 3e6, Queue: 5 * ms},
			"policer":     {Police: 3e6},
		} {
			simulate(t, fmt.Sprintf("%s,%v%%", name, 100*loss), func(w *world) {
				l.Delay, l.Loss = 25*ms, loss
				w.setLink(l)
				c := w.connect(liveFeed(6e6)).play()
				w.t.Log(c)
				if exact, _ := c.score(warmUp); w.dropped() > 4 || exact < 25 {
					w.missf("want at most 4%% dropped, and a quarter of the pictures")
				}
			})
		}
	}
}

func TestADip(t *testing.T) {
	simulate(t, "2M", func(w *world) {
		const second = time.Second
		l := usualLink(2e6)
		w.setLink(l)
		dip := l
		dip.Rate = 1e6
		time.AfterFunc(6*second, func() { w.setLink(dip) })
		time.AfterFunc(14*second, func() { w.setLink(l) })
		c := w.connect(liveFeed(2e6)).play()
		exact, _ := c.score(0)
		w.t.Logf("%.1f%% of the whole feed is exact; %v", exact, c)
		// A sender that did not back off would have half of the dip's packets dropped: a fifth of them all.
		if exact < 70 || w.dropped() > 4 {
			w.missf("want 70%% exact, and at most 4%% dropped")
		}
	})
}

func TestECNMarksHoldTheQueueDown(t *testing.T) {
	simulate(t, "6M on 3M", func(w *world) {
		w.setLink(simnet.Link{Rate: 3e6, Delay: 25 * ms, Queue: 300 * ms, MarkAfter: 20 * ms})
		c := w.connect(liveFeed(6e6)).play()
		wait := percentile(w.waits, 95)
		w.t.Log(c, wait)
		if exact, _ := c.score(warmUp); w.dropped() > 0 || wait > 50*ms || exact < 25 {
			w.missf("want no drops, a short queue and a quarter of the pictures")
		}
	})
}

// follow runs an encoder that follows the target on a trace, and checks its use of the link and its queue.
func follow(w *world, l simnet.Link, length time.Duration, wantUsed float64, wantWait time.Duration) {
	w.setLink(l)
	f := liveFeed(0)
	f.length = length
	c := w.connect(f).play()
	used := 100 * w.bytesPassed / l.Trace.Bytes(w.began, w.began.Add(length))
	wait := percentile(w.waits, 95)
	w.t.Logf("%.1f%% used, p95 wait %v; %v", used, wait.Round(ms), c)
	if used < wantUsed || wait > wantWait {
		w.missf("want %v%% and %v", wantUsed, wantWait)
	}
}

func TestAnEncoderFollowsAChangingLink(t *testing.T) {
	for _, loss := range []float64{0, 0.05} {
		simulate(t, fmt.Sprintf("%v%%", 100*loss), func(w *world) {
			trace := simnet.NewTrace(15*time.Second, 4e6, 10e6, 2.4e6, 4e6)
			l := simnet.Link{Trace: trace, QueueBytes: 150e3, Delay: 25 * ms, Loss: loss}
			follow(w, l, time.Minute, 90, 35*ms)
		})
	}
}

func TestAnEncoderFollowsARadio(t *testing.T) {
	text := string(Must(os.ReadFile(Samples(t, "traces/Verizon-LTE-short.up")[0])))
	simulate(t, "LTE", func(w *world) {
		l := simnet.Link{Trace: Must(simnet.ParseTrace(text)), QueueBytes: 375e3, Delay: 25 * ms}
		follow(w, l, 2*time.Minute, 70, 70*ms)
	})
}

func TestBesideCubic(t *testing.T) {
	// A fixed feed that is being shed pauses before each keyframe. On other queues, its share varies too much
	// between runs for a test: docs/design/congestion.md has the range.
	for bitrate, queues := range map[float64][]time.Duration{0: {20 * ms, 100 * ms, 300 * ms}, 8e6: {50 * ms}} {
		for _, queue := range queues {
			simulate(t, fmt.Sprintf("%vM,%v", bitrate/1e6, queue), func(w *world) {
				const rate = 10e6
				w.setLink(simnet.Link{Rate: rate, Delay: 25 * ms, Queue: queue})
				f := liveFeed(bitrate)
				f.length = 3 * time.Minute // a long queue has only a few of Cubic's cycles in a minute
				c := w.connect(f)
				time.AfterFunc(time.Duration(w.rng.IntN(3000))*ms, func() { w.startCubic() })
				c.play()
				share := 100 * 8 * w.bytesPassed / (rate * f.length.Seconds())
				w.t.Logf("%.1f%% of the link; %v", share, c)
				if share < 30 || share > 65 {
					w.missf("want 30 to 65%%")
				}
			})
		}
	}
}

func TestFourFlowsShareEvenly(t *testing.T) {
	for _, bitrate := range []float64{0, 6e6} {
		simulate(t, fmt.Sprintf("%vM", bitrate/1e6), func(w *world) {
			w.setLink(simnet.Link{Rate: 10e6, Delay: 25 * ms, Queue: 100 * ms})
			const length = time.Minute
			var calls []*call
			var playing sync.WaitGroup
			for range 4 {
				f := liveFeed(bitrate)
				f.length = length
				c := w.connect(f)
				calls = append(calls, c)
				playing.Go(func() { c.play() })
				time.Sleep(time.Duration(w.rng.IntN(2000)) * ms)
			}
			playing.Wait()
			var sum, squares float64
			for _, c := range calls {
				sum += c.bytes
				squares += c.bytes * c.bytes
			}
			jain := sum * sum / (4 * squares)
			w.t.Logf("Jain's index is %.3f, with %.1f Mbit/s in all", jain, 8*sum/length.Seconds()/1e6)
			if jain < 0.9 || 8*sum/length.Seconds() < 7e6 {
				w.missf("want 0.9, and most of the link")
			}
		})
	}
}

func TestAFeedWithinItsShareIsWholeBesideCubic(t *testing.T) {
	for _, queue := range []time.Duration{20 * ms, 100 * ms} {
		simulate(t, queue.String(), func(w *world) {
			w.setLink(simnet.Link{Rate: 10e6, Delay: 25 * ms, Queue: queue})
			w.startCubic()
			time.Sleep(3 * time.Second)
			w.connect(liveFeed(2e6)).play().expectOnTime(99)
		})
	}
}
