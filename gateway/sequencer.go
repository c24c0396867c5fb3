package gateway

import (
	"time"

	"github.com/pion/rtp"
)

// maxHeld bounds how far ahead of a missing packet others are kept.
const maxHeld = 4096

// arrival is a packet from a WebRTC leg.
type arrival struct {
	*rtp.Packet
	at time.Time
	// afterGap says that the packet before it never came, or may not have.
	afterGap bool
}

// A sequencer puts packets in order, and waits a while for the repair of a missing one.
// Only arrivals drive it: pion hands over a repair only beside other packets anyway.
type sequencer struct {
	patience time.Duration
	deliver  func(arrival)

	held map[uint16]arrival // nil before the first packet
	next uint16
	// after is the first packet beyond the gap at next, if any are held.
	after uint16
}

func (s *sequencer) push(p arrival) {
	seq := p.SequenceNumber
	if s.held == nil {
		s.held, s.next, p.afterGap = map[uint16]arrival{}, seq, true
	}
	if _, repeated := s.held[seq]; repeated || int16(seq-s.next) < 0 {
		return
	}
	if len(s.held) == 0 || seq-s.next < s.after-s.next {
		s.after = seq
	}
	s.held[seq] = p
	s.release(func(first arrival) bool { return p.at.Sub(first.at) >= s.patience || int16(seq-s.next) >= maxHeld })
}

// flush gives up on all that is missing.
func (s *sequencer) flush() { s.release(func(arrival) bool { return true }) }

// release delivers packets up to a gap that is still worth waiting for.
func (s *sequencer) release(giveUp func(first arrival) bool) {
	for len(s.held) > 0 {
		p := s.held[s.after]
		if s.after != s.next {
			if !giveUp(p) {
				return
			}
			p.afterGap = true
		}
		delete(s.held, s.after)
		s.after++
		s.next = s.after
		for len(s.held) > 0 && s.held[s.after].Packet == nil {
			s.after++
		}
		s.deliver(p)
	}
}
