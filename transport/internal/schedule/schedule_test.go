package schedule

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

const ms = time.Millisecond

var epoch = time.Unix(1000, 0)

// busyPath has a least round trip, and is now slower by lag.
func busyPath(rtt, lag time.Duration) *Path {
	p := &Path{}
	p.Observe(epoch, Observation{RTT: rtt})
	p.Observe(epoch, Observation{RTT: rtt, IsBusy: true, Unanswered: rtt + lag})
	return p
}

func TestPathsAreRankedByArrival(t *testing.T) {
	near, queued, far := busyPath(40*ms, 0), busyPath(40*ms, 50*ms), busyPath(100*ms, 0)
	stalled, satellite := busyPath(20*ms, 200*ms), busyPath(600*ms, 0)
	var s Scheduler
	got := s.Rank(epoch, []*Path{satellite, stalled, queued, far, near}, Demand{Latency: 500 * ms})
	if !slices.Equal(got, []*Path{near, far, queued}) {
		t.Errorf("got %+v", got)
	}
	if got := s.Rank(epoch, []*Path{satellite, near}, Demand{Latency: 2 * time.Second}); len(got) != 2 {
		t.Error("a long latency has room for a long path")
	}
}

func TestOnlyAPathThatLagsAloneIsOverdue(t *testing.T) {
	demand := Demand{Latency: time.Second}
	stalled, quick := busyPath(40*ms, 400*ms), busyPath(90*ms, 0)
	if got := Patience(stalled, []*Path{stalled, quick}, demand); got != 290*ms {
		t.Errorf("a stalled path is given %v", got)
	}
	// Both wait in a queue of 300 ms, and their round trips show it.
	for _, p := range []*Path{stalled, quick} {
		p.Observe(epoch, Observation{RTT: p.LeastRTT() + 300*ms, IsBusy: true})
	}
	if got := Patience(stalled, []*Path{stalled, quick}, demand); got <= 340*ms {
		t.Errorf("a path whose round trip takes 340 ms is given %v", got)
	}
}

func TestPathsThatSwingTogetherShareABottleneck(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	paths := []*Path{{}, {}, {}}
	var s Scheduler
	for n := range 200 {
		now := epoch.Add(time.Duration(n) * sampleInterval)
		for i, p := range paths {
			period := []float64{9, 9, 4}[i]
			queue := time.Duration((30 + 25*math.Sin(float64(n)/period) + 3*rng.Float64()) * float64(ms))
			p.Observe(now, Observation{RTT: time.Duration(i+1)*40*ms + queue, IsBusy: true})
		}
		s.Sample(now, paths)
	}
	if a, b, c := paths[0].Share(), paths[1].Share(), paths[2].Share(); a != 0.5 || b != 0.5 || c != 1 {
		t.Errorf("the shares are %v, %v and %v", a, b, c)
	}
}
