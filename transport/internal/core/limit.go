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

// usage has two earlier counts of the bytes sent, by which to tell the recent rate.
type usage struct{ older, newer byteCount }

type byteCount struct {
	at    time.Time
	bytes uint64
}

// note is called before each turn of sending.
func (u *usage) note(now time.Time, sent uint64) {
	switch count, age := (byteCount{now, sent}), now.Sub(u.newer.at); {
	case age >= 2*usageSpan:
		*u = usage{count, count}
	case age >= usageSpan:
		*u = usage{u.newer, count}
	}
}

func (u *usage) rate(now time.Time, sent uint64) ccid.Rate {
	return ccid.Over(float64(sent-u.older.bytes), max(now.Sub(u.older.at), time.Millisecond))
}

// Limit returns what keeps this end from sending faster.
func (f *Flow) Limit(now time.Time) ccid.Limit {
	status := f.Status(now)
	switch {
	case f.PeerSlow(now):
		return ccid.LimitReceiver
	case status.Rate == 0 || f.usage.rate(now, f.counters.BytesSent) < busyShare*status.Rate:
		return ccid.LimitSource
	default:
		return status.Limit
	}
}
