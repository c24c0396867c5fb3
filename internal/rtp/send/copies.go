package send

import (
	"math"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/internal/tick"
)

// This file decides how often to send a repair. One copy is enough while there is time to learn that it was
// lost. The last one that the deadline allows is repeated, as often as the loss calls for.

const (
	// acceptedLoss is the share of packets that may stay missing. It is small because one packet costs all
	// the pictures up to the next keyframe.
	acceptedLoss = 1e-6
	maxCopies    = 4
	// copySpacing keeps the copies out of the same run of losses.
	copySpacing = 10 * time.Millisecond
	// lossWindow is about how many packets the loss is averaged over.
	lossWindow = 512
)

// lossMeter estimates the share of originals that need a repair. The zero value is ready.
type lossMeter struct{ sent, lost float64 }

func (m *lossMeter) countSent() {
	const kept = 1 - 1.0/lossWindow
	m.sent = m.sent*kept + 1
	m.lost *= kept
}

// repairsNeeded returns how many repairs of a packet would leave no more than acceptedLoss.
func (m *lossMeter) repairsNeeded() int {
	share := min(m.lost/max(m.sent, 1), 0.5)
	return int(math.Ceil(math.Log(acceptedLoss)/math.Log(share))) - 1
}

// copies holds the further copies of repairs, in the order that they are due.
type copies struct {
	waiting ring.Ring[furtherCopy]
	shedAt  time.Time // when a frame was last shed because loss held the rate down
}

type furtherCopy struct {
	seq  int64
	at   time.Time
	left int // this one included
}

// planCopies follows a repair that was asked for.
func (s *Sender) planCopies(now time.Time, seq int64, p *sentPacket) {
	// A loss shows a little after a round trip: when a later packet has arrived, and has been acknowledged.
	nextRound := now.Add(s.path.LatestRTT*9/8 + 40*time.Millisecond)
	deadline := tick.Earlier(s.policy.deadline(p.entry), p.repairBy)
	if deadline.IsZero() || nextRound.Before(deadline) {
		return
	}
	further := min(s.repairs.loss.repairsNeeded()-int(p.repairs), maxCopies-1)
	if further > 0 {
		s.repairs.copies.waiting.Push(furtherCopy{seq: seq, at: now.Add(copySpacing), left: further})
	}
}

// releaseCopies asks for the copies that are due, and returns when the next will be, or zero.
func (s *Sender) releaseCopies(now time.Time) time.Time {
	waiting := &s.repairs.copies.waiting
	for waiting.Len() > 0 {
		if at := waiting.At(0).at; now.Before(at) {
			return at
		}
		c := waiting.Pop()
		p := s.history.find(c.seq)
		if p == nil || !p.isRepairable() || s.isShortOfRate(now) {
			continue
		}
		p.isCopy = true
		s.repairs.request(c.seq, p)
		if c.left > 1 {
			waiting.Push(furtherCopy{seq: c.seq, at: now.Add(copySpacing), left: c.left - 1})
		}
	}
	return time.Time{}
}

// isShortOfRate reports whether a copy would only take the place of other frames: some were lately shed, or so much
// waits that some will be.
func (s *Sender) isShortOfRate(now time.Time) bool {
	const memory = 2 * time.Second
	willShed := 8*float64(s.queue.bytes) > s.path.AllowedRate*s.policy.latency().Seconds()
	return willShed || now.Sub(s.repairs.copies.shedAt) < memory
}
