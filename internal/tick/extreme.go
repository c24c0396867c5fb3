package tick

import "time"

// A Peak remembers the greatest value of the last one or two spans of time. The zero value is ready.
type Peak[T ~int64 | ~float64] struct {
	current, previous T
	spanEnds          time.Time
}

// Add takes a value, and begins a new span if the present one has ended.
func (p *Peak[T]) Add(now time.Time, span time.Duration, value T) {
	if !p.SpanIsOver(now) {
		p.current = max(p.current, value)
		return
	}
	p.previous = p.current
	if p.spanEnds.IsZero() {
		p.previous = value
	}
	p.current = value
	p.spanEnds = now.Add(span)
}

// SpanIsOver reports whether the next value would begin a new span.
func (p *Peak[T]) SpanIsOver(now time.Time) bool { return !now.Before(p.spanEnds) }

// Get returns the peak, or zero if there has been no value.
func (p *Peak[T]) Get() T { return max(p.current, p.previous) }

// Recurring returns the greatest value that both spans have reached.
func (p *Peak[T]) Recurring() T { return min(p.current, p.previous) }

// A Trough is a Peak for the least duration.
type Trough struct{ negated Peak[time.Duration] }

// Add is as for a Peak.
func (t *Trough) Add(now time.Time, span, value time.Duration) { t.negated.Add(now, span, -value) }

// Get returns the least value, or zero if there has been none.
func (t *Trough) Get() time.Duration { return -t.negated.Get() }
