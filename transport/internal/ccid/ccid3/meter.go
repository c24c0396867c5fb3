package ccid3

import "time"

// meter measures what arrived, or left, in the last round trip, in a fixed space: it
// sums arrivals into buckets of an eighth of a round trip.
type meter struct {
	buckets [12]bucket
	newest  int
	epoch   time.Time
}

type bucket struct {
	first, last    time.Duration // arrival times, since epoch
	bytes, packets int32
}

func (m *meter) add(now time.Time, size int, rtt time.Duration) {
	if m.epoch.IsZero() {
		m.epoch = now
	}
	t, b := now.Sub(m.epoch), &m.buckets[m.newest]
	if m.startsBucket(now, rtt) || b.bytes > 1<<30 {
		m.newest = (m.newest + 1) % len(m.buckets)
		b = &m.buckets[m.newest]
		*b = bucket{first: t}
	}
	b.last = t
	b.bytes += int32(size)
	b.packets++
}

// startsBucket reports whether a packet at now would begin a bucket.
func (m *meter) startsBucket(now time.Time, rtt time.Duration) bool {
	return now.Sub(m.epoch)-m.buckets[m.newest].first >= rtt/8
}

// window returns the bytes and packets of the round trip that ends with the
// newest arrival (RFC 4342 §8.3, erratum 611). Ending there rather than now
// matches the span that the sender tests for being data-limited.
func (m *meter) window(rtt time.Duration) (bytes, packets float64) {
	end := m.buckets[m.newest].last
	var b bucket
	for age := range len(m.buckets) {
		b = m.buckets[(m.newest-age+len(m.buckets))%len(m.buckets)]
		if b.packets == 0 || b.last <= end-rtt {
			return bytes, packets
		}
		share := 1.0
		if b.first <= end-rtt {
			share = float64(b.last-(end-rtt)) / float64(b.last-b.first)
		}
		bytes += share * float64(b.bytes)
		packets += share * float64(b.packets)
	}
	// The round trip has outgrown the buckets: scale up what they cover.
	scale := max(1, float64(rtt)/float64(max(end-b.first, 1)))
	return bytes * scale, packets * scale
}
