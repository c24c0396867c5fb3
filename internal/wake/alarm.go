package wake

import "time"

// An Alarm lets one goroutine sleep until another rings, or until a time. A ring while it is awake ends its
// next sleep at once, so the two need no common lock. The sleeper may also wake for no reason.
type Alarm struct {
	rung  chan struct{}
	timer *time.Timer
	setTo time.Time // when the timer fires
}

// NewAlarm returns an alarm that has not rung.
func NewAlarm() *Alarm { return &Alarm{rung: make(chan struct{}, 1)} }

// Ring wakes the sleeper. It never blocks.
func (a *Alarm) Ring() { Nudge(a.rung) }

// Sleep waits for a ring, or until the given time.
func (a *Alarm) Sleep(now, until time.Time) {
	// A timer that fires too early is left alone: most deadlines only move on, and most sleeps end by a ring.
	switch {
	case a.timer == nil:
		a.timer = time.AfterFunc(until.Sub(now), a.Ring)
		a.setTo = until
	case until.Before(a.setTo) || !now.Before(a.setTo):
		a.timer.Reset(until.Sub(now))
		a.setTo = until
	}
	<-a.rung
}

// Stop frees the alarm's timer. Only the sleeper may call it.
func (a *Alarm) Stop() {
	if a.timer != nil {
		a.timer.Stop()
	}
}

// Nudge leaves a value in a channel with room for one, unless one is there.
func Nudge(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
