// Package ccid2 is TCP-like congestion control for DCCP (RFC 4341).
//
// sender.go keeps the congestion window and its timer, and ratio.go the Ack Ratio
// that the sender asks for. The receiver, in this file, only decides when to
// acknowledge.
package ccid2

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/feature"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// Profile is CCID 2.
var Profile = ccid.Profile{ID: 2, NewSender: newSender, NewReceiver: newReceiver}

// ackDelay is the longest that a lone packet waits for its acknowledgement. RFC
// 4340 §11.3 suggests 200 ms, which is a long time for the end of a video frame.
const ackDelay = 25 * time.Millisecond

// noOptions is embedded in both halves: CCID 2 has no options of its own.
type noOptions struct{}

func (noOptions) Option(wire.Type, wire.Option) (bool, *wire.ResetCause) { return false, nil }

// receiver decides when to acknowledge (RFC 4341 §6). The feedback itself is the
// Ack Vector, which the connection adds.
type receiver struct {
	noOptions
	features *feature.Table
	greatest wire.Seq  // of the numbers that have arrived
	started  bool      // greatest is set
	unacked  uint64    // data packets since the last acknowledgement
	dueAt    time.Time // when they must be acknowledged; zero if there are none
}

func newReceiver(t *feature.Table) ccid.Receiver {
	t.Ask(feature.Local, feature.SendAckVector, feature.OnlyOn, true) // §4
	return &receiver{features: t}
}

func (*receiver) Start(time.Time, time.Duration) {}

func (r *receiver) Received(now time.Time, a ccid.Arrival) {
	inOrder := !r.started || a.Seq == r.greatest.Add(1)
	if !r.started || a.Seq.After(r.greatest) {
		r.started = true
		r.greatest = a.Seq
	}
	if !a.Type.IsData() {
		return
	}
	r.unacked++
	if r.unacked == 1 {
		r.dueAt = now.Add(ackDelay)
	}
	if !inOrder || a.ECN == netio.CE || r.unacked >= r.features.Value(feature.Remote, feature.AckRatio) {
		r.dueAt = now
	}
}

func (r *receiver) Deadline() time.Time { return r.dueAt }

func (r *receiver) FeedbackDue(now time.Time) bool { return r.unacked > 0 && !now.Before(r.dueAt) }

func (r *receiver) AppendFeedback(_ time.Time, b wire.Options) wire.Options {
	r.unacked = 0
	r.dueAt = time.Time{}
	return b
}
