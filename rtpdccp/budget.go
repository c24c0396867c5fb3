package rtpdccp

import (
	"sync"

	"github.com/dccpmedia/dccpmedia/internal/rtp/recv"
)

// A budget bounds the memory of all the streams that the peer adds to one bundle. A stream that the application
// asked for has Config.QueueSize to itself, but the peer alone decides how many others there are.
//
// As the budget fills, streams that are not accepted stop growing first, then the packets of those that are,
// and last the frames that are being joined. So none of these can starve the next.
type budget struct {
	queueSize int

	mu   sync.Mutex
	used int
}

func (b *budget) limitForUnaccepted() int { return b.queueSize }
func (b *budget) limitForPackets() int    { return 2 * b.queueSize }
func (b *budget) limitForFrames() int     { return b.limitForPackets() + 2*recv.MaxFrameCost }

// A budgetShare is what one stream uses of a budget. The methods of a nil share allow anything and count nothing.
type budgetShare struct {
	budget *budget

	// Under the budget's lock.
	accepted, released bool
	packets, frame     int
}

func (b *budget) newShare() *budgetShare { return &budgetShare{budget: b} }

// update changes the share under the budget's lock, and keeps the budget's total right.
func (s *budgetShare) update(change func()) {
	if s == nil {
		return
	}
	s.budget.mu.Lock()
	defer s.budget.mu.Unlock()
	s.budget.used -= s.used()
	change()
	s.budget.used += s.used()
}

func (s *budgetShare) used() int {
	if s.released {
		return 0
	}
	return s.packets + s.frame
}

func (s *budgetShare) setPackets(size int) { s.update(func() { s.packets = size }) }
func (s *budgetShare) setFrame(size int)   { s.update(func() { s.frame = size }) }
func (s *budgetShare) accept()             { s.update(func() { s.accepted = true }) }

// release is for a stream that the session has let go of.
func (s *budgetShare) release() { s.update(func() { s.released = true }) }

// forPacket returns what one more packet may cost.
func (s *budgetShare) forPacket() recv.Allowance {
	if s == nil {
		return recv.Unlimited
	}
	b := s.budget
	b.mu.Lock()
	defer b.mu.Unlock()
	if s.accepted {
		return recv.Allowance{Bytes: b.limitForPackets() - b.used, HasReader: true}
	}
	return recv.Allowance{Bytes: b.limitForUnaccepted() - b.used}
}

// forFrame returns how much the frame that is being joined may grow.
func (s *budgetShare) forFrame() int {
	if s == nil {
		return recv.MaxFrameCost
	}
	b := s.budget
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.limitForFrames() - b.used
}
