// Package ccid is the contract between the connection state machine and a
// congestion control profile (RFC 4340 §10). Profiles hold no socket, goroutine
// or clock: every call says what time it is.
//
// Each CCID is a package below this one that exports a Profile, and has a row in
// the table in transport/ccid.go. Nothing else needs to know of it.
package ccid

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport/internal/ackvec"
	"github.com/dccpmedia/dccpmedia/transport/internal/feature"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// Rate is in bytes of application data per second.
type Rate float64

// Over returns the rate of sending size bytes in d.
func Over(size float64, d time.Duration) Rate { return Rate(size * float64(time.Second) / float64(d)) }

// TimeFor returns how long size bytes take at r.
func (r Rate) TimeFor(size float64) time.Duration {
	return time.Duration(size / float64(r) * float64(time.Second))
}

// Profile makes the two halves of one CCID. Each direction of a connection has
// its own pair. A constructor opens whatever negotiations its half needs.
type Profile struct {
	ID uint8
	// OptIn marks an experiment, which runs only if one end puts it first in its list.
	OptIn bool
	// RequestInterval, unless it is zero, is how soon a client that asks for this CCID repeats its Request.
	RequestInterval time.Duration
	NewSender       func(*feature.Table) Sender
	NewReceiver     func(*feature.Table) Receiver
}

// Half is what senders and receivers have in common.
type Half interface {
	// Start gives the round-trip time of the handshake.
	Start(now time.Time, rtt time.Duration)
	// Option offers a CCID-specific option of a packet of type t, before the
	// packet itself is reported. It says whether the option was understood, or
	// why the connection must be reset.
	Option(t wire.Type, o wire.Option) (understood bool, reset *wire.ResetCause)
	// Received reports every acknowledgeable packet, with or without data.
	Received(now time.Time, a Arrival)
	// Deadline is when the half next needs attention; zero means never.
	Deadline() time.Time
}

// Sender decides when data may leave.
type Sender interface {
	Half
	// Allow reports whether a datagram of this size may leave now. If not,
	// Deadline says when to ask again, unless only an acknowledgement can help.
	Allow(now time.Time, size int) bool
	// Sent reports a packet of any type, and returns what to remember of it.
	Sent(now time.Time, seq wire.Seq, t wire.Type, size int) Stamp
	// AppendOptions adds at most MaxSenderOptions bytes to a packet of type t.
	AppendOptions(b wire.Options, t wire.Type) wire.Options
	// Settled reports each data packet once, when an Ack Vector has shown that it
	// arrived or is lost. Acked follows for the packet that bore the vector.
	Settled(now time.Time, seq wire.Seq, state ackvec.State)
	// Acked reports a valid packet that has an Acknowledgement Number.
	Acked(now time.Time, a *Ack)
	// SetShare has the sender claim only this part of one flow's rate, because other
	// subflows of its connection have the same bottleneck. It starts at 1.
	SetShare(share float64)
	// Status returns the present estimates.
	Status(now time.Time) Status
}

// DelaySender is a Sender that measures the queue on its path.
type DelaySender interface {
	// SetAdaptive says whether the source follows Status.Target.
	SetAdaptive(adaptive bool)
	// RandomLost counts the datagrams whose loss was not taken for congestion.
	RandomLost() uint64
}

// MaxSenderOptions is the option space that a Sender has on each packet.
const MaxSenderOptions = 5

// Stamp is a Sender's note on one packet.
type Stamp struct {
	// Counter's low four bits are the packet's CCVal.
	Counter uint8
	// Limited says that congestion control had lately held data back.
	Limited bool
}

// Ack describes the packet that an Acknowledgement Number names.
type Ack struct {
	Seq    wire.Seq
	GSS    wire.Seq  // the newest packet sent by now
	SentAt time.Time // zero if that packet is too old to be remembered
	Stamp  Stamp
	// Elapsed is how long the peer held the packet; zero if it did not say.
	Elapsed time.Duration
	Vector  bool // the acknowledgement has an Ack Vector

	// What the receiver says of itself (RFC 4340 §11.6, §11.7).
	Slow    bool
	Dropped int  // packets that it newly had no room for
	Corrupt bool // others that it dropped, which count as marked
}

// Status is a Sender's view of the path.
type Status struct {
	Rate          Rate
	RTT           time.Duration // smoothed
	LatestRTT     time.Duration
	LossEventRate float64
	// Limit is what keeps Rate from being higher.
	Limit Limit
	// Unused is how many bytes could leave at once, for the turns that the sender has let pass. It may be left zero.
	Unused float64

	// Only a DelaySender has these.
	Target Rate          // what would keep the bottleneck's queue short
	Queue  time.Duration // the wait there
}

// Limit is a reason for a rate. The values are those of transport.Limit, which explains them.
type Limit uint8

// The reasons.
const (
	LimitSource Limit = iota
	LimitStart
	LimitLoss
	LimitQueue
	LimitMarks
	LimitDelay
	LimitReceiver
)

// Receiver watches arrivals and produces feedback.
type Receiver interface {
	Half
	// FeedbackDue reports whether an Ack with feedback should leave now.
	FeedbackDue(now time.Time) bool
	// AppendFeedback adds the feedback to an Ack.
	AppendFeedback(now time.Time, b wire.Options) wire.Options
}

// Arrival is what a CCID needs to know of a packet.
type Arrival struct {
	Seq   wire.Seq
	Type  wire.Type
	CCVal uint8
	ECN   netio.ECN
	Size  int   // of the application data
	NDP   int64 // non-data packets sent just before this one (RFC 4340 §7.7)
}
