package multipath

import (
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/tick"
	"github.com/dccpmedia/dccpmedia/transport/internal/core"
	"github.com/dccpmedia/dccpmedia/transport/internal/schedule"
)

// This file uses all the working subflows at once (RFC 9897 §3.11.2). Package schedule makes the choices. The
// primary keeps its other jobs: it carries the requests and the close.

// bond is a Session's state for that.
type bond struct {
	agreed    bool // one end wants it, and the other can do it
	scheduler schedule.Scheduler
	demand    schedule.Demand
	paths     []*schedule.Path // room for a list of them
	checkedAt time.Time
	rejoinAt  time.Time
}

const (
	// wantsBond is the bit in an expBond by which an end asks for it.
	wantsBond = 1
	// backupPriority is the Secondary of RFC 9897 §3.2.10.
	backupPriority = 2
	// rejoinInterval is how often a client looks for added addresses that have lost their subflow.
	rejoinInterval = time.Second
)

// Bonded reports whether data takes all the working subflows.
func (s *Session) Bonded() bool { return s.bond.agreed }

// SetDemand holds until it is next called.
func (s *Session) SetDemand(d schedule.Demand) { s.bond.demand = d }

// bondOption goes in a join's Request, and in its Response if one of the ends wants to bond.
func (s *Session) bondOption() suboption {
	if s.cfg.Bond {
		return build(mpExp, []byte{expBond, wantsBond})
	}
	return build(mpExp, []byte{expBond, 0})
}

// hearBond takes what the peer's half of a join says. That counts once the join is verified.
func (f *subflow) hearBond(in *signals) {
	f.bonds = len(in.bond) > 0 && (f.s.cfg.Bond || in.bond[0]&wantsBond != 0)
}

// A Carrier is a subflow that may take data.
type Carrier struct {
	Flow   *core.Flow
	Path   netio.Path
	Delay  time.Duration // until a datagram would arrive
	Backup bool
}

func (f *subflow) observe(now time.Time) schedule.Observation {
	status := f.flow.Status(now)
	o := schedule.Observation{RTT: status.LatestRTT, IsBusy: f.flow.Outstanding(), Unanswered: f.flow.Unanswered(now)}
	if status.Target == 0 {
		// Only the live CCID has one. The others heed only loss, and CCID 3 reports once in a round trip.
		o.Flight.Sent, o.Flight.Acknowledged = f.flow.Progress()
		o.HeldBack = status.RTT
	}
	if status.Rate > 0 {
		// The bound keeps a slow path from being left out for good, and so from ever growing.
		o.Spacing = min(status.Rate.TimeFor(float64(f.flow.MaxDatagram())), f.s.bond.demand.Latency/2)
	}
	return o
}

// workingPaths brings the scheduler's view of the usable subflows up to date, and lists them.
func (s *Session) workingPaths(now time.Time) []*schedule.Path {
	paths := s.bond.paths[:0]
	for _, f := range s.subflows {
		// Priority 0 rules a path out (§3.2.10). The primary has it only if nothing else is left.
		if f.usable() && (f.priority > 0 || f == s.primary) {
			f.path.Backup = f.local.backup || f.peersBackup
			f.path.Observe(now, f.observe(now))
			paths = append(paths, &f.path)
		}
	}
	s.bond.paths = paths
	return paths
}

// AppendCarriers appends the subflows of a bonded connection that may take data now, best first.
func (s *Session) AppendCarriers(now time.Time, carriers []Carrier) []Carrier {
	for _, p := range s.bond.scheduler.Rank(now, s.workingPaths(now), s.bond.demand) {
		f := s.find(func(f *subflow) bool { return &f.path == p })
		carriers = append(carriers, Carrier{f.flow, f.route.Path, p.Delay(), p.Backup})
	}
	return carriers
}

// advanceBond has what a stalled subflow holds sent again, and couples the subflows that share a bottleneck.
func (s *Session) advanceBond(now time.Time) {
	b := &s.bond
	if !b.agreed || now.Before(b.checkedAt.Add(schedule.CheckInterval)) {
		return
	}
	b.checkedAt = now
	paths := s.workingPaths(now)
	sampled := b.scheduler.Sample(now, paths)
	for _, f := range s.subflows {
		if !slices.Contains(paths, &f.path) {
			continue
		}
		if len(paths) > 1 {
			f.flow.ReportOverdue(now.Add(-schedule.Patience(&f.path, paths, b.demand)))
		}
		if sampled {
			f.flow.SetShare(f.path.Share())
		}
		if f.local.backup && !f.toldBackup {
			f.toldBackup = true
			s.ask(priorityOption(backupPriority), f)
		}
	}
}

// rejoin has a client try again from each address that the application added, and whose subflow has ended.
func (s *Session) rejoin(now time.Time) {
	b := &s.bond
	if !b.agreed || s.cfg.Server || now.Before(b.rejoinAt) {
		return
	}
	b.rejoinAt = time.Time{}
	for _, local := range s.locals.all {
		if !local.pinned || local.leaving || s.find(uses(local)) != nil {
			continue
		}
		b.rejoinAt = now.Add(rejoinInterval)
		if remote := s.remoteFor(local.ip); remote != nil && s.cfg.Host.Has(local.ip) {
			_, _ = s.join(now, local, remote, forStandby) // the next look tries again
		}
	}
}

func (s *Session) bondDeadline() time.Time {
	b := &s.bond
	if b.agreed && s.awaitsAnswers() {
		return tick.Earlier(b.checkedAt.Add(schedule.CheckInterval), b.rejoinAt)
	}
	return b.rejoinAt
}

// awaitsAnswers reports whether a working subflow has datagrams in flight.
func (s *Session) awaitsAnswers() bool {
	return s.find(func(f *subflow) bool { return f.working() && f.flow.Outstanding() }) != nil
}
