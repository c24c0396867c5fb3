package live

import (
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
)

const (
	// paceGain sends a window in somewhat less than a round trip, so that pacing never leaves it unused.
	paceGain = 1.25

	// A train has trainTime's worth of packets, within these numbers.
	trainTime          = 5 * time.Millisecond
	minTrain, maxTrain = 2, 4
	// trainSpan is how soon after its head a packet must leave to belong to a train.
	trainSpan = time.Millisecond

	// A sender that has been idle may send timerSlack's worth at once. One that was waiting for its turn, and that a
	// busy host woke late, may make up for as much as maxLateness, within the next catchUpTime.
	timerSlack  = 2 * time.Millisecond
	maxLateness = 30 * time.Millisecond
	catchUpTime = 5 * time.Millisecond
)

// pacer lets packets out in trains, with a pause after each that keeps the mean rate.
type pacer struct {
	nextAt time.Time // when the next train may start
	headAt time.Time // when the last one did
	seats  int       // packets that may still join it

	isWaiting bool // a datagram was held back until nextAt
	wokeAt    time.Time
	lateness  time.Duration // of that
}

// allows reports whether a train may start. The caller has a datagram, and room for it in the window.
func (p *pacer) allows(now time.Time) bool {
	allowed := !now.Before(p.nextAt)
	if allowed && p.isWaiting {
		p.wokeAt = now
		p.lateness = min(now.Sub(p.nextAt), maxLateness)
	}
	p.isWaiting = !allowed
	return allowed
}

// trainLength returns how many packets should leave together at a rate.
func trainLength(rate ccid.Rate) int {
	return min(max(int(sentIn(trainTime, rate)/segment), minTrain), maxTrain)
}

// isBoarding reports whether a packet may join the last train.
func (p *pacer) isBoarding(now time.Time) bool { return p.seats > 0 && now.Sub(p.headAt) < trainSpan }

// sent takes a datagram, and reports whether it heads a train. If it does, the train has length packets.
func (p *pacer) sent(now time.Time, sent size, rate ccid.Rate, length int) (headsTrain bool) {
	if !p.isBoarding(now) {
		p.seats = length
		// Trains that make up for a late timer leave together, and the path sees them as one.
		headsTrain = now.Sub(p.headAt) >= trainSpan/4
		p.headAt = now
	}
	p.seats--
	slack := timerSlack
	if now.Sub(p.wokeAt) < catchUpTime {
		slack += p.lateness
	}
	if now.Sub(p.nextAt) > slack {
		p.nextAt = now.Add(-slack)
	}
	p.nextAt = p.nextAt.Add(rate.TimeFor(float64(sent)))
	return headsTrain
}
