// Package schedule spreads a connection's datagrams over several paths at once (RFC 9897 §3.11.2). It holds no
// socket, goroutine or clock.
//
// schedule.go ranks the paths by when a datagram would arrive, and finds those that have stalled. forecast.go sees a
// queue coming. share.go finds the paths that have a bottleneck in common. overtaking.go bounds the reordering.
package schedule

import (
	"cmp"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/tick"
)

// A Path is what the scheduler knows of one. Its owner sets Backup and calls Observe.
type Path struct {
	// Backup keeps the path for when the others fall short.
	Backup bool

	leastRTT            tick.Trough
	lag                 time.Duration // how much longer than the least a round trip now takes
	isBehind            bool          // as of the last Rank
	spacing             time.Duration // between two datagrams, at the allowed rate
	growth              time.Duration // of the queue, which the lag does not show yet
	latestRTT, heldBack time.Duration
	forecast            forecast
	sharing             sharing
}

// routeSpan is how long the least round trip is remembered, so that it follows a new route.
const routeSpan = 30 * time.Second

// An Observation is the present state of a path.
type Observation struct {
	RTT time.Duration // the latest
	// IsBusy says that datagrams are in flight, and Unanswered how long the oldest has been. A path that is not busy
	// is taken to be empty, since its last round trip may be long out of date.
	IsBusy     bool
	Unanswered time.Duration
	// HeldBack is how long the peer may wait before it acknowledges.
	HeldBack time.Duration
	// Spacing is the time between two full datagrams at the allowed rate.
	Spacing time.Duration
	// Flight is zero if the congestion control keeps the queue short by itself.
	Flight Flight
}

// Observe brings the path up to date.
func (p *Path) Observe(now time.Time, o Observation) {
	p.leastRTT.Add(now, routeSpan, o.RTT)
	p.spacing = o.Spacing
	p.growth = p.forecast.update(now, o.Flight)
	p.latestRTT = o.RTT
	p.heldBack = o.HeldBack
	p.lag = 0
	if o.IsBusy {
		p.lag = max(o.RTT, o.Unanswered-o.HeldBack) - p.LeastRTT()
	}
}

func (p *Path) rtt() time.Duration { return p.LeastRTT() + p.lag }

// LeastRTT returns the round trip of the empty path.
func (p *Path) LeastRTT() time.Duration { return p.leastRTT.Get() }

// Delay returns how long a datagram would take, with its wait for a turn. All of the lag is put down to the way out.
func (p *Path) Delay() time.Duration { return p.spacing/2 + p.LeastRTT()/2 + p.lag + p.growth }

// lagsBy returns how much worse p has become than the best of the working paths. A path that joined while a queue was
// full takes that for part of its least round trip, so the round trips themselves must differ as much.
func (p *Path) lagsBy(paths []*Path) time.Duration {
	leastLag, leastRTT := p.lag, p.rtt()
	for _, other := range paths {
		leastLag = min(leastLag, other.lag)
		leastRTT = min(leastRTT, other.rtt())
	}
	return min(p.lag-leastLag, p.rtt()-leastRTT)
}

// Demand is what the application wants of the paths.
type Demand struct {
	// Latency is how long a datagram is of use. The limits below are shares of it, which leave time for a repair.
	Latency time.Duration
	// Backlogged is how long datagrams have been waiting without a break.
	Backlogged time.Duration
}

// A path gets no more datagrams while it lags by maxLag more than another does, or is slower than another by
// maxSkew. Those that it holds are overdue once it lags by overdueLag.
const maxLag = 60 * time.Millisecond

func (d Demand) maxSkew() time.Duration { return d.Latency / 2 }

func (d Demand) overdueLag() time.Duration {
	return min(max(d.Latency/4, maxLag), 500*time.Millisecond)
}

// CheckInterval is how often to look for overdue datagrams.
const CheckInterval = maxLag / 3

// A Scheduler serves one connection. The zero value is ready.
type Scheduler struct {
	backupUntil time.Time
	sampledAt   time.Time
}

// backupTime is how long the backups stay in use once they were needed.
const backupTime = time.Second

// Rank reorders the working paths, and returns those that may carry data, soonest first. A datagram takes the first
// of them whose congestion control allows it.
func (s *Scheduler) Rank(now time.Time, paths []*Path, demand Demand) []*Path {
	if len(paths) == 0 {
		return nil
	}
	soonest := slices.MinFunc(paths, byDelay)
	for _, p := range paths {
		p.isBehind = p != soonest && (p.lagsBy(paths)+p.growth > maxLag || p.Delay()-soonest.Delay() > demand.maxSkew())
	}
	paths = slices.DeleteFunc(paths, func(p *Path) bool { return p.isBehind })

	isBackup := func(p *Path) bool { return p.Backup }
	slices.SortStableFunc(paths, func(a, b *Path) int {
		if a.Backup == b.Backup {
			return byDelay(a, b)
		}
		if a.Backup {
			return 1
		}
		return -1
	})
	if demand.Backlogged > demand.Latency/4 {
		s.backupUntil = now.Add(backupTime)
	}
	if first := slices.IndexFunc(paths, isBackup); first > 0 && !now.Before(s.backupUntil) {
		paths = paths[:first]
	}
	return paths
}

func byDelay(a, b *Path) int { return cmp.Compare(a.Delay(), b.Delay()) }

// Patience returns how long a datagram on p, which is among the working paths, may go unanswered before it should be
// sent again on another. A queue that all the paths have is no reason for that.
func Patience(p *Path, paths []*Path, demand Demand) time.Duration {
	patience := p.latestRTT + p.heldBack + demand.overdueLag()
	if excess := p.lagsBy(paths) - demand.overdueLag(); excess > 0 {
		patience = min(patience, p.rtt()-excess+p.heldBack)
	}
	return patience
}
