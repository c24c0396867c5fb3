package ccid3

import "testing"

// rfcWeight is w_i by the formula of RFC 5348 §5.4, for n = 8. The weights add up to 6.
func rfcWeight(i int) float64 {
	const n = 8
	if i < n/2 {
		return 1
	}
	return 2 * float64(n-i) / (n + 2)
}

// One interval at a time is 60 packets longer than the rest, which shows its weight alone.
func TestEachLossIntervalHasTheWeightOfTheRFC(t *testing.T) {
	const usual, extra, totalWeight = 100, 60, 6
	for longer := range 9 {
		var history intervalList
		for age := range 12 { // the last three are too old to count
			v := interval{lossy: 1, data: usual}
			if age == longer || age > 8 {
				v.data += extra
			}
			history.pushOldest(v)
		}
		// The greater of the sums with and without the open interval counts. For a closed
		// interval that is the one without, in which it comes one place earlier.
		want := usual + extra*rfcWeight(max(longer-1, 0))/totalWeight
		rates := map[string]float64{"plain": lossEventRate(history.all()), "discounted": discountedRate(history.all())}
		for name, p := range rates {
			if got := 1 / p; !near(got, want, 1e-9) {
				t.Errorf("%s, with interval %d longer: I_mean is %v, want %v", name, longer, got, want)
			}
		}
	}
}
