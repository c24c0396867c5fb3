package report

import (
	"time"

	"github.com/dccpmedia/dccpmedia/transport"
)

const (
	// provenSpan is how long a path must carry a rate to prove it. A policer lets shorter bursts through.
	provenSpan = 2 * time.Second
	// usualBucket is the bits that it may also let through on top of its rate.
	usualBucket = 8 * 64e3
	// noQueue is how far the round trip may be above its least on a path with no queue.
	noQueue = 8 * time.Millisecond
	// Random loss is believed once it has been seen this often, and frames were shed within memory.
	enoughSigns = 3
	memory      = 5 * time.Second
)

// A LossWatch finds out whether CCID 3 is shedding frames for loss that this sender does not cause.
//
// A full link shows itself by a queue. A policer or a very short queue does not, but drops packets only when
// they come faster than it has ever delivered them. So loss counts as random only if there is no queue,
// and the allowed rate is below one that the path has already carried.
type LossWatch struct {
	recent []lossSample // those of the last provenSpan, and one more
	least  leastRTT
	proven float64 // bits a second
	signs  int
	shedAt time.Duration
}

type lossSample struct {
	at          time.Duration
	allowed     float64
	delivered   float64 // bits
	lost, shed  uint64
	pathChanges uint64
}

// Observe takes the sender's figures a few times a second, with the number of frames shed so far.
// It reports whether random loss is the reason for the shedding.
func (w *LossWatch) Observe(at time.Duration, t *transport.Stats, shed uint64) bool {
	if t.SendCCID != transport.CCID3 || t.DatagramsSent == 0 {
		return false
	}
	if len(w.recent) > 0 && w.recent[0].pathChanges != t.PathChanges {
		*w = LossWatch{}
	}
	now := lossSample{
		at:          at,
		allowed:     t.AllowedRate,
		delivered:   8 * float64(t.BytesSent) * (1 - float64(t.Lost)/float64(t.DatagramsSent)),
		lost:        t.Lost,
		shed:        shed,
		pathChanges: t.PathChanges,
	}
	w.least.observe(t.LatestRTT)
	w.recent = append(w.recent, now)
	if oldest := w.recent[0]; at-oldest.at >= provenSpan {
		w.proven = max(w.proven, (now.delivered-oldest.delivered-usualBucket)/(at-oldest.at).Seconds())
		w.recent = w.recent[1:]
	}
	n := len(w.recent)
	if n < 3 {
		return false
	}
	// A loss is reported a round trip late, so the packet may have left before the last sample.
	last, earlier := w.recent[n-2], w.recent[n-3]
	allowed := max(now.allowed, last.allowed, earlier.allowed)
	switch {
	case t.RTT > w.least.rtt+noQueue, t.Marked > 0:
		w.signs = 0
	case now.lost > last.lost && allowed < w.proven:
		w.signs++
	}
	if now.shed > last.shed {
		w.shedAt = at
	}
	return w.signs >= enoughSigns && w.shedAt > 0 && at-w.shedAt < memory
}
