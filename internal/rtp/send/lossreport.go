package send

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/internal/tick"
)

// A LossReport gives the final outcomes of consecutive originals.
type LossReport struct {
	First      uint16 // the application's sequence number for Outcomes[0]
	Outcomes   []Outcome
	FramesShed int // since the last report
}

// maxOutcomes bounds the outcomes that wait to be taken. The oldest give way.
const maxOutcomes = 1 << 14

// lossReports holds final outcomes until they are taken.
type lossReports struct {
	outcomes   ring.Ring[Outcome]
	end        int64 // the number after the newest
	framesShed int
}

func (r *lossReports) add(seq int64, outcome Outcome) {
	if r.outcomes.Len() == maxOutcomes {
		r.outcomes.Pop()
	}
	r.outcomes.Push(outcome)
	r.end = seq + 1
}

// HasLossReport reports whether TakeLossReport has anything new to say.
func (s *Sender) HasLossReport() bool {
	return s.outcomes.outcomes.Len() > 0 || s.outcomes.framesShed > 0
}

// TakeLossReport returns what has become final since it was last called.
func (s *Sender) TakeLossReport() LossReport {
	r := &s.outcomes
	report := LossReport{First: uint16(r.end - int64(r.outcomes.Len())), FramesShed: r.framesShed}
	r.framesShed = 0
	for r.outcomes.Len() > 0 {
		report.Outcomes = append(report.Outcomes, r.outcomes.Pop())
	}
	return report
}

// NextLossReportAt returns when time alone may next make an outcome final.
func (s *Sender) NextLossReportAt(now time.Time) time.Time {
	// Nothing that is sent from now on is final sooner than this, unless news comes.
	next := now.Add(s.policy.latency())
	if p := s.history.oldest(); p != nil && s.finalAt(p).After(now) {
		next = tick.Earlier(next, s.finalAt(p))
	}
	return next
}

// AwaitsFates reports whether the outcome of any packet that was sent is still to be reported.
func (s *Sender) AwaitsFates() bool { return s.history.packets.Len() > 0 }

// FinalizeFates says that no more news will come, so that the present outcomes stand. It makes no more of them
// final than a report can hold, so call it before each report.
func (s *Sender) FinalizeFates() {
	h := &s.history
	for p := h.oldest(); p != nil && s.outcomes.outcomes.Len() < maxOutcomes; p = h.oldest() {
		if p.isRepairable() && s.policy.promisesDelivery() {
			return // retiring it would make the stream look confirmed
		}
		h.retireOldest(&s.outcomes)
	}
}
