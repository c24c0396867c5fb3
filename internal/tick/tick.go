// Package tick converts between durations and the ticks of a media clock. A
// count of ticks survives the round trip at any rate below a gigahertz.
package tick

import "time"

// Duration returns the time that n ticks take at rate ticks a second.
func Duration(n int64, rate uint32) time.Duration {
	return time.Duration(Rescale(n, int64(rate), int64(time.Second)))
}

// Count returns the nearest number of ticks to d.
func Count(d time.Duration, rate uint32) int64 {
	return Rescale(int64(d), int64(time.Second), int64(rate))
}

// Rescale converts n from one rate to another, to the nearest tick.
func Rescale(n, from, to int64) int64 {
	half := from / 2
	if n < 0 {
		half = -half
	}
	return n/from*to + (n%from*to+half)/from
}

// ntpEpoch is 1900, in seconds from 1970.
const ntpEpoch = -2_208_988_800

// ToNTP returns t as RTCP has it: seconds since 1900, with 32 bits of fraction.
func ToNTP(t time.Time) uint64 { return uint64(t.Unix()-ntpEpoch)<<32 | uint64(t.Nanosecond())<<32/1e9 }

// Earlier returns the earlier of two deadlines, where the zero time means never.
func Earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// NTPSince returns the time from earlier to later, both as ToNTP has them. It stays right when they wrap in 2036.
func NTPSince(later, earlier uint64) time.Duration {
	return time.Duration(Rescale(int64(later-earlier), 1<<32, int64(time.Second)))
}

// Later returns the later of two times.
func Later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
