package grid

import (
	"slices"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

func TestCCID3CatchesUpOnALongPath(t *testing.T) {
	simulate(t, "300ms", func(w *world) {
		w.setLink(simnet.Link{Rate: 20e6, Delay: 150 * ms, Queue: 300 * ms})
		f := feed{bitrate: 6e6, length: 20 * time.Second, latency: time.Second, early: 1200 * ms}
		w.connect(f).play().expectOnTimeFrom(4*time.Second, 99)
	})
}

func TestDueTimesAreSteady(t *testing.T) {
	for _, ccid := range []transport.CCID{transport.CCID3, transport.CCIDLive} {
		simulate(t, ccid.String(), func(w *world) {
			w.setLink(simnet.Link{Rate: 10e6, Delay: 25 * ms, Jitter: 20 * ms, Queue: 300 * ms, Loss: 0.01})
			c := w.connect(feed{bitrate: 1e6, length: 30 * time.Second, ccid: ccid}).play()
			steady := c.steady[warmUp/frameTime:]
			low, high := percentile(steady, 1), percentile(steady, 99)
			w.t.Log(low, high, c)
			// The latency and the path's delay come to between 525 and 545 ms.
			if low < 525*ms || high > 545*ms || high-low > 10*ms {
				w.missf("want a span of at most 10 ms, within those")
			}
			if delay := c.in.Stats().Delay; (delay - c.delays[len(c.delays)-1]).Abs() > 20*ms {
				w.t.Errorf("the statistics give a delay of %v, and it was %v", delay, c.delays[len(c.delays)-1])
			}
		})
	}
}

// The link is too small, so a frame that seems to enter in the future would hold up all the others.
func TestTimestampsDoNotTurnSheddingOff(t *testing.T) {
	jump := func(by time.Duration) func(int) time.Duration {
		return func(n int) time.Duration { return time.Duration(n)*frameTime + time.Duration(min(n/100, 1))*by }
	}
	for name, pts := range map[string]func(int) time.Duration{
		"3 s forward": jump(3 * time.Second),
		"a day ahead": jump(24 * time.Hour),
		"30 s back":   jump(-30 * time.Second),
		"2% fast":     func(n int) time.Duration { return time.Duration(n) * frameTime * 102 / 100 },
		"2% slow":     func(n int) time.Duration { return time.Duration(n) * frameTime * 98 / 100 },
	} {
		simulate(t, name, func(w *world) {
			w.setLink(simnet.Link{Rate: 500e3, Delay: 25 * ms, Queue: 50 * ms})
			c := w.connect(feed{bitrate: 1e6, length: time.Minute, pts: pts}).play()
			longest := slices.Max(c.delays[6*time.Second/frameTime:])
			if exact, _ := c.score(warmUp); longest > time.Second || exact < 20 {
				w.t.Errorf("the longest delay is %v; %v", longest, c)
			}
		})
	}
}

func TestNoDelayIsKeptAfterAnOutage(t *testing.T) {
	for _, ccid := range []transport.CCID{transport.CCID3, transport.CCIDLive} {
		for _, outage := range []time.Duration{200 * ms, time.Second, 6 * time.Second} {
			simulate(t, ccid.String()+","+outage.String(), func(w *world) {
				const from = 4 * time.Second
				l := usualLink(2e6)
				w.setLink(l)
				time.AfterFunc(from, func() { w.setLink(simnet.Link{Loss: 1}) })
				time.AfterFunc(from+outage, func() { w.setLink(l) })
				c := w.connect(feed{bitrate: 2e6, length: 20 * time.Second, ccid: ccid}).play()
				c.expectOnTimeFrom(from+outage+3*time.Second, 99)
			})
		}
	}
}

func TestALongerRouteIsNotTakenForAQueue(t *testing.T) {
	simulate(t, "80ms more", func(w *world) {
		l := usualLink(6e6)
		l.Loss = 0.02
		w.setLink(l)
		l.Delay += 40 * ms
		time.AfterFunc(4*time.Second, func() { w.setLink(l) })
		f := liveFeed(6e6)
		f.length = 30 * time.Second
		w.connect(f).play().expectOnTimeFrom(14*time.Second, 99)
	})
}

func TestAStreamResumesWhereTheApplicationSays(t *testing.T) {
	simulate(t, "no IDR", func(w *world) {
		l := usualLink(1e6)
		w.setLink(l)
		time.AfterFunc(2*time.Second, func() { w.setLink(simnet.Link{Loss: 1}) })
		time.AfterFunc(3*time.Second, func() { w.setLink(l) })
		c := w.connect(feed{bitrate: 1e6, length: 10 * time.Second, refreshes: true}).play()
		c.expectOnTimeFrom(6*time.Second, 100)
	})
}

func TestAudioAndVideoStayInStepAcrossAnyJump(t *testing.T) {
	for _, jump := range []time.Duration{-20 * time.Hour, -5 * time.Second, 30 * time.Second, 9 * time.Hour} {
		simulate(t, jump.String(), func(w *world) {
			w.setLink(usualLink(1e6))
			out, in := w.connectStreams(feed{}, rtpdccp.CodecH264, rtpdccp.CodecOpus)
			for n := range 200 {
				f := picture(n, 100)
				f.PTS = 21*time.Hour + time.Duration(n)*40*ms + time.Duration(n/100)*jump
				entered := time.Now()
				for i, st := range out.Streams() {
					Check(w.t, st.WriteFrame(f))
					got := Must(in.Streams()[i].ReadFrame())
					if delay := got.Due.Sub(entered); got.PTS != f.PTS || delay < 525*ms || delay > 625*ms {
						w.t.Fatalf("frame %d of stream %d has the PTS %v, and a delay of %v", n, i, got.PTS, delay)
					}
				}
				time.Sleep(time.Until(entered.Add(40 * ms)))
			}
		})
	}
}
