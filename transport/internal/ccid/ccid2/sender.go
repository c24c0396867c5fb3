package ccid2

import (
	"math"
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/ackvec"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/feature"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// sender is RFC 4341 §5. Its windows count packets.
type sender struct {
	noOptions
	features *feature.Table
	timer    transmitTimer
	ratio    ackRatio

	cwnd, ssthresh, pipe int
	growth               int     // acknowledged packets not yet turned into window
	fresh                int     // of those, the ones in the packet being processed
	size                 float64 // mean, in bytes

	gss       wire.Seq
	recovery  wire.Seq // losses up to here belong to the last congestion event
	forgotten wire.Seq // packets up to here left the pipe at a timeout
	busyTill  wire.Seq // packets up to here were sent while the window was in use
	paceAt    time.Time
	lastSent  time.Time
	started   bool
}

const (
	initialWindow = 4 // unless packets are large (RFC 3390)
	maxWindow     = 1 << 17
)

func newSender(t *feature.Table) ccid.Sender {
	t.Ask(feature.Remote, feature.SendAckVector, feature.OnlyOn, true) // §4
	return &sender{features: t, cwnd: initialWindow, ssthresh: math.MaxInt, ratio: ackRatio{value: 2}}
}

func (s *sender) Start(_ time.Time, rtt time.Duration) { s.timer.sample(rtt) }

func (s *sender) Deadline() time.Time {
	if s.pipe < s.cwnd && s.features.On(feature.Remote, feature.SendAckVector) {
		return s.paceAt
	}
	return s.timer.at
}

func (*sender) AppendOptions(b wire.Options, _ wire.Type) wire.Options { return b }

func (s *sender) Allow(now time.Time, size int) bool {
	if s.pipe > 0 && !now.Before(s.timer.at) {
		s.ssthresh, s.cwnd, s.pipe, s.growth = max(s.cwnd/2, 2), 1, 0, 0
		s.recovery, s.forgotten = s.gss, s.gss
		s.timer.backOff()
		s.announceRatio()
	}
	if s.lastSent.IsZero() {
		s.cwnd = min(initialWindow, max(2, 4380/max(size, 1)))
	} else if timeouts := now.Sub(s.lastSent) / s.timer.rto(); s.pipe == 0 && timeouts > 0 && s.cwnd > initialWindow {
		// An idle sender's window goes stale (§5.1).
		s.ssthresh = max(s.ssthresh, 3*s.cwnd/4)
		s.cwnd, s.lastSent = max(s.cwnd>>min(timeouts, 31), initialWindow), now
		s.announceRatio()
	}
	return s.pipe < s.cwnd && s.features.On(feature.Remote, feature.SendAckVector) && !now.Before(s.paceAt)
}

// pace spreads a window over most of a round trip, as §5 allows. Packets that an
// acknowledgement frees together would otherwise meet a full queue together, and
// lose more than their share. A timer tick's worth may still go at once.
func (s *sender) pace(now time.Time) {
	spread := s.timer.srtt * 4 / 5
	if s.cwnd < s.ssthresh {
		spread = s.timer.srtt / 2
	}
	if oldest := now.Add(-time.Millisecond); s.paceAt.Before(oldest) {
		s.paceAt = oldest
	}
	s.paceAt = s.paceAt.Add(spread / time.Duration(s.cwnd))
}

func (s *sender) Sent(now time.Time, seq wire.Seq, t wire.Type, size int) ccid.Stamp {
	if s.gss = seq; !s.started {
		s.started, s.recovery, s.forgotten, s.busyTill, s.timer.sampled = true, seq.Add(-1), seq.Add(-1), seq, seq
	}
	if t.IsData() {
		if s.pipe++; s.pipe == 1 {
			s.timer.restart(now)
		}
		if s.lastSent.IsZero() {
			s.size = float64(size)
		}
		s.size += (float64(size) - s.size) / 64
		s.lastSent = now
		s.pace(now)
	}
	// A window that is not being used has not been tested, and must not grow (§5.1).
	if 2*s.pipe >= s.cwnd {
		s.busyTill = s.gss.Add(int64(s.cwnd))
	}
	return ccid.Stamp{}
}

func (s *sender) Settled(now time.Time, seq wire.Seq, state ackvec.State) {
	if !seq.After(s.forgotten) {
		return
	}
	if s.pipe--; state != ackvec.Missing {
		s.timer.restart(now)
	}
	switch {
	case !seq.After(s.recovery):
	case state != ackvec.Received:
		s.congestion()
	case !seq.After(s.busyTill):
		s.fresh++
	}
}

func (s *sender) congestion() {
	s.cwnd = max(s.cwnd/2, 1)
	s.ssthresh, s.recovery, s.growth, s.fresh = max(s.cwnd, 2), s.gss, 0, 0
}

func (s *sender) Acked(now time.Time, a *ccid.Ack) {
	if a.Vector && a.Seq.After(s.timer.sampled) && !a.SentAt.IsZero() && a.Elapsed <= now.Sub(a.SentAt) || s.timer.srtt == 0 && !a.SentAt.IsZero() {
		s.timer.sample(now.Sub(a.SentAt) - a.Elapsed) // once a window
		s.timer.sampled = s.gss
	}
	if a.Corrupt && a.Seq.After(s.recovery) {
		s.congestion()
	}
	if a.Slow || a.Dropped > 0 { // §5.2
		s.cwnd = max(s.cwnd-a.Dropped, 1)
		s.ssthresh, s.fresh = min(s.ssthresh, max(s.cwnd, 2)), 0
	}

	if s.growth += s.fresh; s.cwnd < s.ssthresh {
		s.cwnd += min(s.growth/2, max(s.ratio.value/2, 1))
		s.growth %= 2
	} else if s.growth >= s.cwnd {
		s.growth -= s.cwnd
		s.cwnd++
	}
	s.cwnd = min(s.cwnd, maxWindow)
	s.ratio.acked(s.fresh, s.cwnd)
	s.fresh = 0
	s.announceRatio()
}

func (s *sender) Received(_ time.Time, a ccid.Arrival) { s.ratio.arrived(a) }

// announceRatio starts a negotiation unless one is under way, so at most one in a
// round trip (§6.1.2).
func (s *sender) announceRatio() {
	s.ratio.fit(s.cwnd)
	if s.features.Settled(feature.Local, feature.AckRatio) {
		s.features.Announce(feature.AckRatio, uint64(s.ratio.value))
	}
}

func (s *sender) Status(time.Time) ccid.Status {
	// Below a timer tick, the round trip is not what limits the rate.
	return ccid.Status{RTT: s.timer.srtt, LatestRTT: s.timer.latest, Rate: ccid.Over(float64(s.cwnd)*s.size, max(s.timer.srtt, time.Millisecond))}
}

// transmitTimer is TCP's retransmission timer (RFC 6298), without the minimum of a second.
type transmitTimer struct {
	srtt, rttvar time.Duration
	latest       time.Duration
	backoff      int
	sampled      wire.Seq // the next sample must be of a later packet
	at           time.Time
}

const (
	// rtoMargin outlasts a peer's delayed acknowledgement (RFC 4340 §11.3).
	rtoMargin = 220 * time.Millisecond
	maxRTO    = 64 * time.Second
)

func (t *transmitTimer) sample(rtt time.Duration) {
	if t.latest = rtt; t.srtt == 0 {
		t.srtt, t.rttvar = max(rtt, time.Microsecond), rtt/2
		return
	}
	t.rttvar += ((t.srtt - rtt).Abs() - t.rttvar) / 4
	t.srtt += (rtt - t.srtt) / 8
	t.backoff = 0
}

func (t *transmitTimer) rto() time.Duration {
	return min((t.srtt+max(4*t.rttvar, rtoMargin))<<t.backoff, maxRTO)
}

func (t *transmitTimer) restart(now time.Time) { t.at = now.Add(t.rto()) }

func (t *transmitTimer) backOff() { t.backoff, t.at = min(t.backoff+1, 10), time.Time{} }
