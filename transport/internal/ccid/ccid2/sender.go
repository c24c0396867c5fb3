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
	extraRounds int // that each increase of the window takes, beside other subflows

	noOptions
	features *feature.Table
	timer    transmitTimer
	ratio    ackRatio

	cwnd, ssthresh, pipe int
	growth               int     // acknowledged packets not yet turned into window
	newlyAcked           int     // of those, the ones in the packet being processed
	size                 float64 // mean, in bytes

	gss            wire.Seq
	recoveryPoint  wire.Seq  // losses up to here belong to the last congestion event
	timeoutPoint   wire.Seq  // packets up to here left the pipe at a timeout
	validatedUntil wire.Seq  // packets up to here were sent while the window was in use
	paceAt         time.Time // the earliest that the next datagram may leave
	lastSent       time.Time // of a datagram; zero before the first
	started        bool      // the sequence numbers above are set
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
		// A timeout: all in flight is taken for lost, and slow start begins again.
		s.ssthresh = max(s.cwnd/2, 2)
		s.cwnd = 1
		s.pipe = 0
		s.growth = 0
		s.recoveryPoint = s.gss
		s.timeoutPoint = s.gss
		s.timer.backOff()
		s.announceRatio()
	}
	if s.lastSent.IsZero() {
		s.cwnd = min(initialWindow, max(2, 4380/max(size, 1)))
	} else if timeouts := now.Sub(s.lastSent) / s.timer.rto(); s.pipe == 0 && timeouts > 0 && s.cwnd > initialWindow {
		// An idle sender's window goes stale (§5.1).
		s.ssthresh = max(s.ssthresh, 3*s.cwnd/4)
		s.cwnd = max(s.cwnd>>min(timeouts, 31), initialWindow)
		s.lastSent = now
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
	s.gss = seq
	if !s.started {
		s.started = true
		s.recoveryPoint = seq.Add(-1)
		s.timeoutPoint = seq.Add(-1)
		s.validatedUntil = seq
		s.timer.sampled = seq
	}
	if t.IsData() {
		s.pipe++
		if s.pipe == 1 {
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
		s.validatedUntil = s.gss.Add(int64(s.cwnd))
	}
	return ccid.Stamp{}
}

func (s *sender) Settled(now time.Time, seq wire.Seq, state ackvec.State) {
	if !seq.After(s.timeoutPoint) {
		return
	}
	s.pipe--
	if state != ackvec.Missing {
		s.timer.restart(now)
	}
	switch {
	case !seq.After(s.recoveryPoint):
		// The window has already been halved for this round trip.
	case state != ackvec.Received:
		s.halveWindow()
	case !seq.After(s.validatedUntil):
		s.newlyAcked++
	}
}

// halveWindow answers a congestion event (§5).
func (s *sender) halveWindow() {
	s.cwnd = max(s.cwnd/2, 1)
	s.ssthresh = max(s.cwnd, 2)
	s.recoveryPoint = s.gss
	s.growth = 0
	s.newlyAcked = 0
}

// wantsSample reports whether to take a round-trip time from a. The first may come from any
// acknowledgement. After that there is one in each window, from an Ack Vector.
func (s *sender) wantsSample(now time.Time, a *ccid.Ack) bool {
	if a.SentAt.IsZero() {
		return false
	}
	return s.timer.srtt == 0 || a.Vector && a.Seq.After(s.timer.sampled) && a.Elapsed <= now.Sub(a.SentAt)
}

func (s *sender) Acked(now time.Time, a *ccid.Ack) {
	if s.wantsSample(now, a) {
		s.timer.sample(now.Sub(a.SentAt) - a.Elapsed)
		s.timer.sampled = s.gss
	}
	if a.Corrupt && a.Seq.After(s.recoveryPoint) {
		s.halveWindow()
	}
	if a.Slow || a.Dropped > 0 { // §5.2
		s.cwnd = max(s.cwnd-a.Dropped, 1)
		s.ssthresh = min(s.ssthresh, max(s.cwnd, 2))
		s.newlyAcked = 0
	}

	s.growth += s.newlyAcked
	if s.cwnd < s.ssthresh {
		s.cwnd += min(s.growth/2, max(s.ratio.value/2, 1))
		s.growth %= 2
	} else if needed := s.cwnd * (1 + s.extraRounds); s.growth >= needed {
		s.growth -= needed
		s.cwnd++
	}
	s.cwnd = min(s.cwnd, maxWindow)
	s.ratio.acked(s.newlyAcked, s.cwnd)
	s.newlyAcked = 0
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

// SetShare slows the additive increase by the square, as RFC 6356 §3 does for equal paths.
func (s *sender) SetShare(share float64) { s.extraRounds = int(math.Round(1/(share*share))) - 1 }

func (s *sender) Status(time.Time) ccid.Status {
	// Below a timer tick, the round trip is not what limits the rate.
	rate := ccid.Over(float64(s.cwnd)*s.size, max(s.timer.srtt, time.Millisecond))
	status := ccid.Status{RTT: s.timer.srtt, LatestRTT: s.timer.latest, Rate: rate, Limit: ccid.LimitLoss}
	if s.cwnd < s.ssthresh {
		status.Limit = ccid.LimitStart
	}
	return status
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
	t.latest = rtt
	if t.srtt == 0 {
		t.srtt = max(rtt, time.Microsecond)
		t.rttvar = rtt / 2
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

func (t *transmitTimer) backOff() {
	t.backoff = min(t.backoff+1, 10)
	t.at = time.Time{}
}
