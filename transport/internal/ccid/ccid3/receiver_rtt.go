package ccid3

import "time"

// receiverRTT is the receiver's idea of the round-trip time: the sender's own
// estimate where it sends one (RFC 6323), else one read off the window counter
// (RFC 4342 §8.1).
type receiverRTT struct {
	mean time.Duration

	explicit  bool      // the sender sends RTT Estimate
	numeric   bool      // and the last one held a number
	numericAt time.Time // when one last did, or mean was last backed off

	counter uint8     // the window counter value being timed
	since   time.Time // when it first arrived
}

func (r *receiverRTT) get() time.Duration {
	if r.mean == 0 {
		return defaultRTT
	}
	return max(r.mean, rttFloor)
}

// takeEstimate takes the value of an RTT Estimate option. The sender has smoothed it.
func (r *receiverRTT) takeEstimate(micros uint64) {
	r.explicit = true
	r.numeric = micros != 0 && micros != rttTooLarge
	if r.numeric {
		r.mean = time.Duration(micros) * time.Microsecond
	}
}

// observe takes the newest data packet, after its options.
func (r *receiverRTT) observe(now time.Time, counter uint8) {
	if r.explicit {
		if r.numeric || r.numericAt.IsZero() {
			r.numericAt = now
		} else if now.Sub(r.numericAt) > r.get() { // RFC 6323 §3.4
			r.mean = min(2*r.get(), tMBI)
			r.numericAt = now
		}
		return
	}
	gap := counterGap(r.counter, counter)
	if !r.since.IsZero() && gap < 4 {
		return
	}
	if !r.since.IsZero() && gap == 4 { // a longer step may hide a pause
		r.mean = smooth(r.mean, now.Sub(r.since))
	}
	r.counter = counter
	r.since = now
}
