package multipath

import (
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/core"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// watch finds that a path has gone silent, long before its Flow times out. From when
// an answer was first expected, in round trips R:
//
//	1.25 R         a Sync
//	1.75 R         another
//	2.75 R + 20ms  the path has failed; Syncs go on, ever more slowly
//
// With a standby a wrong verdict costs less, and it comes at 2.25 R + 5ms, when the
// first Sync is overdue.
//
// Only an acknowledgement of something new is an answer, so a path that works one
// way fails too.
type watch struct {
	since    time.Time // zero if nothing is expected
	heard    time.Time
	acked    wire.Seq
	hasAcked bool
	probes   int
	probedAt time.Time
	failed   bool
}

const (
	// minRoundTrip keeps a busy host on a LAN from passing for a dead one.
	minRoundTrip  = 50 * time.Millisecond
	failureMargin = 20 * time.Millisecond
	standbyMargin = 5 * time.Millisecond
	// bondedMargin spares a path that only hesitates. The others carry the data meanwhile.
	bondedMargin = 150 * time.Millisecond
	maxProbeGap  = time.Second
	// activeTime is how long after the last datagram a client goes on watching for
	// silence. After that the connection is idle, and does not tick.
	activeTime = 3 * time.Second
)

func (w *watch) expect(now time.Time) {
	if w.since.IsZero() {
		w.since = now
	}
}

func (f *subflow) roundTrip(now time.Time) time.Duration {
	status := f.flow.Status(now)
	return max(status.RTT, status.LatestRTT, minRoundTrip)
}

func (f *subflow) hear(now time.Time, p *wire.Packet) {
	s, w := f.s, &f.watch
	if p.Type == wire.Reset {
		return
	}
	s.heard = now
	if p.Type == wire.Sync {
		return
	}
	w.heard = now
	if p.Type.IsData() {
		s.lastData = now
	}
	if !p.Type.HasAck() || w.hasAcked && !p.Ack.After(w.acked) {
		return
	}
	if w.failed {
		s.stats.Changes++
	}
	*w = (watch{heard: now, acked: p.Ack, hasAcked: true})
	if f.flow.Outstanding() {
		w.since = now
	}
}

// watched reports whether there is anything to be done about a failure of the subflow.
func (f *subflow) watched() bool {
	s := f.s
	switch {
	case !f.established():
		return false
	case f.flow.State() > core.Open:
		// Its repeated Close or CloseReq stands in for the probes.
		return f.closesAll && s.recovers() && !f.watch.failed
	default:
		return s.recovers() || s.open && (len(s.subflows) > 1 || f.watch.failed)
	}
}

// watchDeadline returns the time of the next step, or zero if there is none.
func (f *subflow) watchDeadline(now time.Time) time.Time {
	s, w := f.s, &f.watch
	if !f.watched() {
		return time.Time{}
	}
	r := f.roundTrip(now)
	if s.Bonded() && !w.failed {
		r += bondedMargin
	}
	switch {
	case w.failed:
		return w.probedAt.Add(min(r<<min(w.probes-2, 8), max(r, maxProbeGap)))
	case w.probes == 2 && f.standby() != nil:
		return w.probedAt.Add(r/2 + standbyMargin)
	case w.probes == 2:
		return w.probedAt.Add(r + failureMargin)
	case w.probes == 1:
		return w.probedAt.Add(r / 2)
	case !w.since.IsZero():
		return w.since.Add(5 * r / 4)
	case !s.cfg.Server && f.expectsData() && w.heard.Sub(s.lastData) < activeTime:
		// A client that only receives expects nothing, and yet it alone can join.
		if f.standby() != nil {
			return w.heard.Add(3 * r) // the sender should act first: it knows what to repair
		}
		return w.heard.Add(2 * r)
	default:
		return time.Time{}
	}
}

// expectsData reports whether the peer would send on the subflow.
func (f *subflow) expectsData() bool {
	return f == f.s.primary || f.s.Bonded() && !f.local.backup && !f.peersBackup
}

// stranded reports whether a client's only path has lost its address, so that probes
// would be a waste of time.
func (f *subflow) stranded() bool {
	return !f.s.cfg.Server && f == f.s.primary && f.standby() == nil && !f.s.cfg.Host.Has(f.route.Local)
}

// SendSyncs asks the peer for a sign of life on every subflow.
func (s *Session) SendSyncs() {
	for _, f := range s.subflows {
		f.flow.SendSync()
	}
}

func (f *subflow) advanceWatch(now time.Time) {
	w := &f.watch
	if !due(f.watchDeadline(now), now) {
		return
	}
	if w.probes == 0 && f.stranded() {
		w.probes = 2
	}
	switch w.probes {
	case 0:
		f.askAround()
	case 2:
		w.failed = true
		f.s.stats.Changes++
		f.flow.WriteOff(now)
	}
	if w.failed && f.local.pinned {
		f.s.cfg.Host.Steer(f.route.Path) // its interface may have been replaced
	}
	w.probes++
	w.probedAt = now
	f.flow.SendSync()
}
