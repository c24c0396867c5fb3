package ccid3

import "math"

// packetsPerRTT is the throughput equation of RFC 5348 §3.1 with t_RTO = 4R
// and b = 1, in the form 1/f(p) of §8.1.
func packetsPerRTT(p float64) float64 {
	return 1 / (math.Sqrt(2*p/3) + 12*math.Sqrt(3*p/8)*p*(1+32*p*p))
}

// intervalFor inverts the equation: it returns the shortest loss interval that
// allows the given number of packets per round trip (RFC 5348 §6.3.1).
func intervalFor(packets float64) int64 {
	lo, hi := int64(1), int64(maxLength)
	for lo < hi {
		if mid := (lo + hi) / 2; packetsPerRTT(1/float64(mid)) < packets {
			lo = mid + 1
		} else {
			hi = mid
		}
	}
	return lo
}

// weights are w_0 to w_7 of RFC 5348 §5.4.
var weights = [...]float64{1, 1, 1, 1, 0.8, 0.6, 0.4, 0.2}

// lossEventRate is p of RFC 5348 §5.4, for intervals in order of age, the open
// one first.
func lossEventRate(intervals []interval) float64 {
	if len(intervals) == 0 || len(intervals) == 1 && intervals[0].lossy == 0 {
		return 0
	}
	var withOpen, withoutOpen, total float64
	for i := range len(intervals) - 1 {
		withOpen += float64(intervals[i].data) * weights[i]
		withoutOpen += float64(intervals[i+1].data) * weights[i]
		total += weights[i]
	}
	if total == 0 { // a peer reported one lossy interval and none before it
		withOpen, total = float64(intervals[0].data), 1
	}
	return total / max(withOpen, withoutOpen, total)
}

// discountedRate is lossEventRate with the history discounting of RFC 5348 §5.5: an
// interval of over twice the mean takes weight from those before it.
func discountedRate(intervals []interval) float64 {
	if len(intervals) < 2 {
		return lossEventRate(intervals)
	}
	const threshold = 0.25
	var discounts [maxIntervals]float64 // DF_i
	mean := func(from, to int) float64 {
		var sum, weight float64
		for i := from; i < to; i++ {
			w := weights[i-from] * discounts[i]
			sum, weight = sum+w*float64(intervals[i].data), weight+w
		}
		return sum / weight
	}
	// The factors follow from the lengths, so they are worked out again, oldest first.
	n := len(intervals)
	discounts[n-1] = 1
	var closed float64
	for i := n - 2; i >= 0; i-- {
		closed = mean(i+1, n)
		factor := min(max(2*closed/float64(max(intervals[i].data, 1)), threshold), 1)
		for j := i + 1; j < n; j++ {
			discounts[j] *= factor
		}
		discounts[i] = 1
	}
	return 1 / max(mean(0, n-1), closed, 1)
}
