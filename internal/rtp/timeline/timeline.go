// Package timeline lets streams that run on different goroutines share the engines' time lines. The engines
// themselves hold no lock.
package timeline

import (
	"sync"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/rtp/recv"
	"github.com/dccpmedia/dccpmedia/internal/rtp/send"
)

// Shared keeps the streams to and from one peer in step with each other. The zero value is ready.
type Shared struct {
	// Received may be configured before its first clock is made. Use its clocks only through the methods here.
	Received recv.Timeline

	mu   sync.Mutex
	sent send.Timeline
}

// SentZero returns when PTS zero is, given a frame that is being written now.
func (s *Shared) SentZero(now time.Time, pts time.Duration) time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.sent.Zero(now, pts)
}

// SetReport gives a clock its sender's latest report.
func (s *Shared) SetReport(clock *recv.Clock, report recv.SenderReport) {
	s.mu.Lock()
	defer s.mu.Unlock()
	clock.SetReport(report)
}

// PTS returns the presentation time of a frame that has been received.
func (s *Shared) PTS(clock *recv.Clock, f *recv.Frame) time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	return clock.PTS(f)
}
