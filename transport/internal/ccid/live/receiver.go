package live

import (
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/feature"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

const (
	// ackInterval is the longest that a datagram waits for its acknowledgement.
	ackInterval = 10 * time.Millisecond
	// repeats is how many acknowledgements give each packet's time, since any of them may be lost.
	repeats = 3
	// A fast flow is acknowledged after this many datagrams, so that all its times fit the option.
	// Beyond one acknowledgement in minAckInterval, the sender does without some times instead.
	ackAfter       = maxArrivals / repeats
	minAckInterval = time.Millisecond
	// lossMemory is how long a gap makes the receiver expect that acknowledgements are lost too.
	lossMemory = 2 * time.Second
)

// receiver notes when datagrams arrive, and decides when to acknowledge them. The connection adds
// the Ack Vector.
type receiver struct {
	began time.Time // zero on this end's clock, which starts at the first datagram

	// arrivals is indexed by the low bits of the sequence number. It is nil until there is data.
	arrivals *[128]arrival
	newest   wire.Seq // of the datagrams
	greatest wire.Seq // of all packets
	gapAt    time.Time

	// reported is the newest datagram of each of the last acknowledgements, oldest first.
	reported [repeats]wire.Seq
	ackedAt  time.Time
	unacked  int
	dueAt    time.Time // zero if there is nothing to say
}

type arrival struct {
	seq wire.Seq
	at  stamp
	set bool
}

func newReceiver(t *feature.Table) ccid.Receiver {
	t.Ask(feature.Local, feature.SendAckVector, feature.OnlyOn, true)
	return &receiver{}
}

func (*receiver) Start(time.Time, time.Duration) {}

func (*receiver) Option(wire.Type, wire.Option) (bool, *wire.ResetCause) { return false, nil }

func (r *receiver) Received(now time.Time, a ccid.Arrival) {
	if r.arrivals == nil {
		if !a.Type.IsData() {
			return
		}
		r.begin(now, a.Seq)
	}
	if a.Seq.Sub(r.greatest) > 1 {
		r.gapAt = now
	}
	if a.Seq.After(r.greatest) {
		r.greatest = a.Seq
	}
	if !a.Type.IsData() {
		return
	}

	if a.Seq.After(r.newest) {
		r.newest = a.Seq
	}
	if r.newest.Sub(a.Seq) < maxArrivals {
		*r.slot(a.Seq) = arrival{seq: a.Seq, at: stamp(now.Sub(r.began) / wire.TimeUnit), set: true}
	}
	r.unacked++
	if r.unacked >= ackAfter {
		r.dueAt = r.ackedAt.Add(minAckInterval)
	} else if r.dueAt.IsZero() {
		r.dueAt = now.Add(ackInterval)
	}
}

func (r *receiver) begin(now time.Time, first wire.Seq) {
	r.arrivals = new([128]arrival)
	r.began = now
	r.ackedAt = now
	r.newest = first
	r.greatest = first
	for i := range r.reported {
		r.reported[i] = first.Add(-1)
	}
}

func (r *receiver) slot(seq wire.Seq) *arrival {
	return &r.arrivals[int(seq%wire.Seq(len(r.arrivals)))]
}

func (r *receiver) timeOf(seq wire.Seq) (stamp, bool) {
	a := r.slot(seq)
	return a.at, a.set && a.seq == seq
}

func (r *receiver) Deadline() time.Time { return r.dueAt }

func (r *receiver) FeedbackDue(now time.Time) bool { return !r.dueAt.IsZero() && !now.Before(r.dueAt) }

func (r *receiver) AppendFeedback(now time.Time, b wire.Options) wire.Options {
	if r.arrivals == nil {
		return b
	}
	count := min(max(r.newest.Sub(r.reported[0]), 1), maxArrivals)
	b = appendArrivals(b, r.newest, int(count), r.timeOf)

	copy(r.reported[:], r.reported[1:])
	r.reported[repeats-1] = r.newest
	r.ackedAt = now
	r.unacked = 0
	r.dueAt = time.Time{}
	// On a lossy path, the repeats do not wait for the next frame: a repair may depend on them.
	if r.reported[0] != r.newest && now.Sub(r.gapAt) < lossMemory {
		r.dueAt = now.Add(ackInterval)
	}
	return b
}
