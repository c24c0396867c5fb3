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
