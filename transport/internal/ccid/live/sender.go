package live

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/tick"
	"github.com/dccpmedia/dccpmedia/transport/internal/ackvec"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/feature"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

const (
	// The window grows to at most headroom times the most that was in flight, in the last one or two
	// usedSpans. That leaves room for a keyframe, and for repairs.
	headroom = 2
	usedSpan = time.Second

	// Silence lets one datagram out after two round trips and probeMargin. The wait then doubles, up
	// to maxProbeWait. An answer that takes restartProbes of them starts the flow afresh.
	probeMargin   = 50 * time.Millisecond
	maxProbeWait  = time.Second
	restartProbes = 3

	// targetShare of the allowed rate is offered to an encoder, whose output is never quite even.
	targetShare = 0.95
	// targetSmoothing is the time over which the target is averaged.
	targetSmoothing = 150 * time.Millisecond
)

// sender joins the parts that the package comment lists.
type sender struct {
	features *feature.Table
	adaptive bool // the source follows the target
	// ceded is the part of the windows' growth, and of the evidence of an overrun, that belongs to other subflows on
	// the same bottleneck.
	ceded float64

	flight  flight
	used    tick.Peak[size]
	delay   delay
	route   routeWatch
	judge   judge
	start   fastStart
	cubic   cubic
	ceiling ceiling
	yielder yielder
	pacer   pacer

	rtt, latestRTT time.Duration
	// loop is the mean time that a datagram holds its place in the window: a round trip, and the
	// wait for an acknowledgement. A window for each loop is the rate.
	loop time.Duration
	// datagram is the mean size of those sent, with their headers; zero before the first.
	datagram size

	// Packets that were sent by reducedAt tell nothing of the present window.
	reducedAt time.Time
	cause     ccid.Limit // of the last reduction
	survived  size       // the flight then, less what has been lost of it
	slowUntil time.Time  // the receiver has asked for no more, until then

	heardAt time.Time // when a datagram was last settled, or began the flight, or went as a probe
	probes  int
	wakeAt  time.Time

	target     ccid.Rate
	targetAt   time.Time
	randomLost uint64
}

var _ ccid.DelaySender = (*sender)(nil)

func newSender(t *feature.Table) ccid.Sender {
	t.Ask(feature.Remote, feature.SendAckVector, feature.OnlyOn, true)
	return &sender{
		features: t,
		cubic:    newCubic(),
		yielder:  yielder{window: initialWindow},
		loop:     ackInterval,
		cause:    ccid.LimitStart,
	}
}

func (s *sender) Start(now time.Time, rtt time.Duration) {
	s.rtt = rtt
	s.latestRTT = rtt
	s.loop = rtt + ackInterval
	s.delay.minRTT.Add(now, emptyPathSpan, rtt)
}

func (s *sender) SetAdaptive(adaptive bool) { s.adaptive = adaptive }

// SetShare slows the windows' growth, so that the subflows together gain what one flow would.
func (s *sender) SetShare(share float64) { s.ceded = 1 - share }

func (s *sender) RandomLost() uint64 { return s.randomLost }

func (*sender) Received(time.Time, ccid.Arrival) {}

func (*sender) AppendOptions(b wire.Options, _ wire.Type) wire.Options { return b }

func (s *sender) Deadline() time.Time { return s.wakeAt }

// gentleWindow is the window of an adaptive source.
func (s *sender) gentleWindow() size {
	if s.yielder.competes() {
		return s.cubic.cwnd
	}
	return min(s.cubic.cwnd, s.yielder.window)
}

// window is the one in force.
func (s *sender) window() size {
	if s.adaptive {
		return s.gentleWindow()
	}
	return s.cubic.cwnd
}

// rate is the allowed rate.
func (s *sender) rate(now time.Time) ccid.Rate { return s.ceiling.limit(now, s.window().per(s.loop)) }

// room returns how much more may be in flight.
func (s *sender) room(now time.Time) size {
	window := s.window()
	if s.adaptive && !s.yielder.competes() && s.yielder.isDraining(now, s.loop) {
		window = max(window/2, minWindow)
	}
	return window - s.flight.size
}

func (s *sender) trainLength(now time.Time) int {
	if s.delay.queueStands() {
		return 1 // trains are for finding a queue that cannot be seen
	}
	return trainLength(s.rate(now))
}

func (s *sender) Allow(now time.Time, length int) bool {
	s.wakeAt = time.Time{}
	if !s.features.On(feature.Remote, feature.SendAckVector) {
		return false
	}
	next := size(length) + headers
	if s.pacer.isBoarding(now) && s.room(now) >= next {
		return true
	}
	// A train waits until the window has room for all of it. Acknowledgements would otherwise let
	// its packets out one by one.
	if s.flight.size > 0 && s.room(now) < next+segment*size(s.trainLength(now)-1) {
		s.wakeAt = s.probeAt()
		return !now.Before(s.wakeAt)
	}
	s.wakeAt = s.pacer.nextAt
	return s.pacer.allows(now)
}

// probeAt is when a datagram may leave although the window is full, in case all in flight was lost.
func (s *sender) probeAt() time.Time {
	first := 2*s.rtt + probeMargin
	return s.heardAt.Add(min(first<<min(s.probes, 8), max(first, maxProbeWait)))
}

func (s *sender) Sent(now time.Time, seq wire.Seq, t wire.Type, length int) ccid.Stamp {
	p := packet{sentAt: now}
	if t.IsData() {
		p.size = size(length) + headers
		p.headsTrain = s.pace(now, p.size)
		if s.datagram == 0 {
			s.datagram = p.size
		}
		s.datagram += (p.size - s.datagram) / 64
		s.used.Add(now, usedSpan, s.flight.size+p.size)
	}
	s.flight.add(seq, p)
	return ccid.Stamp{}
}

// pace accounts for a datagram that is leaving, and reports whether it heads a train.
func (s *sender) pace(now time.Time, sent size) (headsTrain bool) {
	var length int // a packet that joins a train needs none
	if !s.pacer.isBoarding(now) {
		length = s.trainLength(now)
	}
	switch {
	case s.flight.size == 0:
		s.heardAt = now
	case !now.Before(s.probeAt()):
		s.heardAt = now
		s.probes++
		length = 1
	}
	rate := s.ceiling.limit(now, paceGain*s.window().per(s.loop))
	if !s.start.jumped {
		rate = s.ceiling.limit(now, maxWindow.per(s.loop)) // bursts, for the fast start to measure
	}
	return s.pacer.sent(now, sent, rate, length)
}

func (s *sender) Option(t wire.Type, o wire.Option) (bool, *wire.ResetCause) {
	if o.Type != optArrivalTimes || !t.HasAck() {
		return false, nil
	}
	if !validArrivals(o.Data) {
		return false, wire.Blame(wire.ResetOptionError, o)
	}
	for seq, at := range readArrivals(o.Data, s.flight.first) {
		if seq.Before(s.flight.first) {
			break
		}
		if p := s.flight.find(seq); p != nil {
			p.timed = true
			p.arrival = at
		}
	}
	return true, nil
}

func (s *sender) Settled(now time.Time, seq wire.Seq, state ackvec.State) {
	p := s.flight.find(seq)
	if p == nil {
		return
	}
	if s.probes >= restartProbes {
		s.restart(now)
	}
	s.heardAt = now
	s.probes = 0
	s.flight.settle(p, state)
	if !p.lost() {
		s.noteLoop(now.Sub(p.sentAt), p.size)
	}
	for {
		oldest, ok := s.flight.takeSettled()
		if !ok {
			return
		}
		s.learn(now, &oldest)
	}
}

// restart forgets the window after an outage, since the path may be another by now.
func (s *sender) restart(now time.Time) {
	s.cubic = newCubic()
	s.start = fastStart{}
	s.judge = judge{}
	s.ceiling = ceiling{}
	s.reducedAt = now
	s.cause = ccid.LimitStart
}

func (s *sender) noteLoop(took time.Duration, of size) {
	// The mean is over about half a window. A stall is forgotten as soon as it is over.
	weight := min(float64(2*of/s.window()), 1.0/8)
	s.loop += time.Duration(weight * float64(took-s.loop))
	s.loop = max(min(s.loop, 3*took/2+ackInterval), minAckInterval)
}

// learn takes each datagram's fate, in the order that they were sent.
func (s *sender) learn(now time.Time, p *packet) {
	s.yielder.noteSpacing(p)
	if p.timed {
		s.delay.add(now, p)
		s.route.observe(now, &s.delay)
		s.yielder.steer(now, p, s.delay.queue(), s.loop, min(s.cubic.cwnd, 1.5*s.used.Get()), s.ceded)
	}
	if !p.sentAt.After(s.reducedAt) {
		if s.ceiling.setAt.Equal(s.reducedAt) {
			s.ceiling.refine(p)
		} else if p.lost() && s.cause == ccid.LimitQueue {
			s.discount(p)
		}
		return
	}
	if p.timed && !s.start.jumped {
		s.start.measure(p)
	}

	verdict := s.judge.judge(p, s.delay.queueStands(), func() float64 { return s.overrunScore(now) })
	if s.start.fails(now, p) {
		verdict = overrun
	}
	switch {
	case verdict == overrun:
		s.answerOverrun(now)
	case verdict == marked:
		s.reduce(now, markBeta, ccid.LimitMarks)
	case verdict == queueLoss:
		s.reduce(now, s.queueBeta(), ccid.LimitQueue)
		if s.route.reduced(now) {
			s.delay.acceptAsEmpty()
			s.cubic.ssthresh = maxWindow // the reductions were needless, and slow start undoes them
		}
	case s.cubic.inSlowStart() && s.delay.queueStands():
		s.reduce(now, 1, ccid.LimitQueue) // slow start has filled the path
	case verdict == randomLoss:
		s.randomLost++
	case now.After(s.slowUntil):
		s.cubic.grow(now, p.size, s.loop, min(headroom*s.used.Get(), s.start.limit(now)), s.ceded)
	}
}

// overrunScore returns the score of lost tails that shows an overrun now.
func (s *sender) overrunScore(now time.Time) float64 {
	score := max((1-s.ceded)*scoreLimit(s.rate(now)), minScore/2)
	if s.holdsQueueShort() {
		score += minScore
	}
	return score
}

// holdsQueueShort reports whether the delay window is in force, on a queue that can be seen and that no other subflow
// shares. An overrun is then unlikely, and a false one would cost an encoder much.
func (s *sender) holdsQueueShort() bool {
	queue := s.delay.queue()
	return s.window() < s.cubic.cwnd && s.ceded == 0 && queue > queueAim/4 && queue < 3*queueAim
}

// queueBeta is the share of the window that a loss at a standing queue leaves. An adaptive source that competes keeps
// more, since it also gives way at each check for the other flow, and never uses all of its window.
func (s *sender) queueBeta() float64 {
	const competingBeta = 0.8
	if s.adaptive && s.yielder.competes() && s.ceded == 0 {
		return competingBeta
	}
	return cubicBeta
}

// discount takes a packet that was in flight at the last reduction, and was lost too. When a link shrinks,
// far more is lost than one reduction makes up for. The window is then no more than what got through.
func (s *sender) discount(p *packet) {
	s.survived -= p.size
	if s.survived < cubicBeta*s.used.Get() {
		s.cubic.lowerTo(s.survived)
	}
}

func (s *sender) answerOverrun(now time.Time) {
	overran := min(s.rate(now), (headroom * s.used.Get()).per(s.loop))
	s.ceiling.set(now, overran, 1-s.ceded)
	if s.start.isOnTrial(now) {
		s.ceiling.startRate = overran
	}
	s.reduce(now, cubicBeta, ccid.LimitLoss)
}

// reduce takes the window down to a share of what was in use.
func (s *sender) reduce(now time.Time, share float64, cause ccid.Limit) {
	from := min(s.cubic.cwnd, headroom*s.used.Get())
	s.cubic.reduce(now, from, share)
	s.survived = s.used.Get()
	s.start.end()
	s.judge.answered()
	s.reducedAt = now
	s.cause = cause
}

func (s *sender) Acked(now time.Time, a *ccid.Ack) {
	if sample := now.Sub(a.SentAt) - a.Elapsed; !a.SentAt.IsZero() && sample > 0 && s.rtt > 0 {
		s.latestRTT = sample
		s.rtt = min(s.rtt+(sample-s.rtt)/8, 3*sample/2+raisedDelay+s.delay.jitter)
		s.delay.addRTT(now, a.SentAt, sample)
	}
	if window := s.start.jump(now, s.loop); window > 0 {
		s.cubic.cwnd = window
		s.yielder.window = max(s.yielder.window, min(window, 4*initialWindow))
	}

	// What the receiver says of itself (RFC 4340 §11.6, §11.7.2).
	if a.Slow {
		s.slowUntil = now.Add(s.loop)
	}
	if (a.Dropped > 0 || a.Corrupt) && a.SentAt.After(s.reducedAt) {
		s.reduce(now, cubicBeta, ccid.LimitReceiver)
	}
	s.followTarget(now)
}

// followTarget works out the rate that would keep the queue at its aim.
func (s *sender) followTarget(now time.Time) {
	rate := s.gentleWindow().per(max(s.loop, s.delay.minRTT.Get()+queueAim))
	rate = targetShare * s.ceiling.limit(now, rate)
	weight := min(now.Sub(s.targetAt).Seconds()/targetSmoothing.Seconds(), 1)
	s.target += ccid.Rate(weight) * (rate - s.target)
	s.targetAt = now
}

func (s *sender) Status(now time.Time) ccid.Status {
	status := ccid.Status{RTT: s.rtt, LatestRTT: s.latestRTT, Limit: s.limit(now)}
	if s.datagram > 0 {
		payloadShare := ccid.Rate(max(s.datagram-headers, 1) / s.datagram)
		status.Rate = payloadShare * s.rate(now)
		status.Target = payloadShare * s.target
		status.Queue = s.delay.queue()
	}
	return status
}

// limit says which rule sets the allowed rate.
func (s *sender) limit(now time.Time) ccid.Limit {
	switch {
	case now.Before(s.slowUntil):
		return ccid.LimitReceiver
	case s.rate(now) < s.window().per(s.loop):
		return ccid.LimitLoss
	case s.window() < s.cubic.cwnd:
		return ccid.LimitDelay
	default:
		return s.cause
	}
}
