package live

import (
	"math"

	"github.com/dccpmedia/dccpmedia/transport/internal/ackvec"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
)

const (
	// Loss above heavyLoss, averaged over about lossWindow packets, is congestion whatever else is known.
	heavyLoss  = 0.2
	lossWindow = 256

	// A train that loses its tail alone scores tailScore, and one that loses its head alone, headScore.
	// Random loss hits both alike, and so keeps the score near zero.
	tailScore = 1
	headScore = -2
	minScore  = 8
)

// verdict is what one packet's fate says of the path.
type verdict uint8

const (
	delivered  verdict = iota
	randomLoss         // lost, with no sign of congestion
	queueLoss          // lost while a queue stood
	marked             // by ECN
	// overrun is loss with no queue to see: at a policer, or at a queue too short to stand.
	overrun
)

// judge tells congestion from random loss.
type judge struct {
	loss  float64 // the share of packets lost
	score int

	// The train whose packets are being judged.
	trainLength        int
	headLost, tailLost bool
}

// judge takes each packet in order. A score of overrunScore, which is seldom needed, is an overrun.
func (j *judge) judge(p *packet, queueStands bool, overrunScore func() float64) verdict {
	tailsAreLost := j.followTrain(p) && float64(j.score) >= overrunScore()
	j.loss -= j.loss / lossWindow
	if p.lost() {
		j.loss += 1.0 / lossWindow
	}
	switch {
	case tailsAreLost, p.lost() && j.loss > heavyLoss:
		return overrun
	case p.state == ackvec.Marked:
		return marked
	case p.lost() && queueStands:
		return queueLoss
	case p.lost():
		return randomLoss
	default:
		return delivered
	}
}

// followTrain scores a train once the next begins, and reports whether the score rose. A full queue
// or an empty token bucket takes the end of a burst, and spares the packet that follows a pause.
func (j *judge) followTrain(p *packet) (rose bool) {
	if p.headsTrain {
		rose = j.tailLost && !j.headLost
		if rose {
			j.score += tailScore
		} else if j.trainLength > 1 && j.headLost && !j.tailLost {
			j.score = max(j.score+headScore, 0)
		}
		j.trainLength = 0
	}
	if j.trainLength == 0 {
		j.headLost = p.lost()
	}
	j.tailLost = p.lost()
	j.trainLength++
	return rose
}

// scoreLimit is higher for a faster flow, which has more chances of a false verdict and gathers
// evidence sooner.
func scoreLimit(rate ccid.Rate) float64 {
	return max(minScore, 2*math.Log2(float64(rate)/float64(segment))-6)
}

// answered forgets the evidence that has led to a reduction.
func (j *judge) answered() { *j = judge{loss: min(j.loss, heavyLoss/2)} }
