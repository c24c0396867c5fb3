package core

import (
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
)

const (
	// A source that has used less than busyShare of the allowed rate, over the last one or two
	// usageSpans, is itself the limit.
	busyShare = 0.7
	usageSpan = 500 * time.Millisecond
)

// usage counts the bytes of data sent lately.
type usage struct {
	previous, current     int
	previousAt, currentAt time.Time // when each count began
}

func (u *usage) add(now time.Time, size int) {
	switch age := now.Sub(u.currentAt); {
	case age >= 2*usageSpan:
		*u = usage{previousAt: now, currentAt: now}
	case age >= usageSpan:
		*u = usage{previous: u.current, previousAt: u.currentAt, currentAt: now}
	}
	u.current += size
}

func (u *usage) rate(now time.Time) ccid.Rate {
	return ccid.Over(float64(u.previous+u.current), max(now.Sub(u.previousAt), time.Millisecond))
}

// Limit returns what keeps this end from sending faster.
func (f *Flow) Limit(now time.Time) ccid.Limit {
	status := f.Status(now)
	switch {
	case f.PeerSlow(now):
		return ccid.LimitReceiver
	case status.Rate == 0 || f.usage.rate(now) < busyShare*status.Rate:
		return ccid.LimitSource
	default:
		return status.Limit
	}
}
