package recv

import "time"

// A hold can hide a break in a stream: the peer's encoder runs on, and its sequence numbers do not. So the
// first packet after one is taken as if it followed a gap. Those that were already on their way are not.
type hold struct {
	active     bool
	quietSince time.Time
}

// hasEnded takes each arrival. The peer may resume before this end's driver hears of that, so a packet after
// a silence ends the hold too.
func (h *hold) hasEnded(now time.Time, silence time.Duration) bool {
	if !h.active {
		return false
	}
	ended := now.Sub(h.quietSince) >= silence
	h.quietSince = now
	return ended
}

// Hold says that the peer was told to stop sending at the given time.
func (r *Receiver) Hold(since time.Time) {
	r.hold = hold{active: r.policy.allowsBreaks(), quietSince: since}
}

// Resume says that the peer may send again.
func (r *Receiver) Resume() {
	if r.hold.active {
		r.hold = hold{}
		r.buffer.breakAt = r.missing.end
	}
}
