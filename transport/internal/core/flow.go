// Package core is the DCCP state machine (RFC 4340 §8) for one path.
//
// A Flow holds no socket, goroutine, clock or application data. Its owner hands
// it each packet that arrives (Receive), and after that, or when Deadline comes:
//
//  1. calls Advance,
//  2. sends what AppendControl gives until it gives nothing,
//  3. sends queued datagrams with AppendData while Allow agrees.
//
// flow.go has the Flow and its settings. A packet comes in through receive.go, which
// follows the steps of §8.5, and options.go. It goes out through send.go if it has a
// datagram, and otherwise control.go: the rest of the package only notes which packets
// are due. timers.go has the deadlines. Each other file is one concern:
//
//	handshake.go, close.go  opening and ending
//	sequence.go             sequence numbers and their windows
//	features.go, ccids.go   what to negotiate, and starting the agreed CCIDs
//	history.go, fate.go     the packets sent, and what Ack Vectors say of them
//	limit.go                what limits the sending rate
//	mtu.go                  the path's MTU
//	thin.go                 the restrictions of CCID 3-Thin
//	subflow.go, overdue.go  what package multipath needs of a Flow
//
// A bare section number refers to RFC 4340, unless its file names another source.
package core

import (
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/ackvec"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/feature"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// State is a connection state of RFC 4340 §4.3. LISTEN and TIMEWAIT have no
// sequence numbers, so they belong to the endpoint and not to a Flow.
type State uint8

// The states, in the order that RFC 4340 §8.5 compares them.
const (
	Request State = iota
	Respond
	PartOpen
	Open
	CloseReq
	Closing
	Closed
)

// Config is fixed for the life of a Flow.
type Config struct {
	LocalPort, RemotePort uint16
	Service               wire.ServiceCode
	ISS                   wire.Seq
	// CCIDs are those that this end accepts, best first. A client offers the OptIn
	// ones, and the first of the others.
	CCIDs []ccid.Profile
	// ECN says that the socket can read and set the ECN bits.
	ECN bool
	// These are sizes of UDP payloads: the most to send, what any path is taken to
	// carry, and the least that an ICMP message may claim.
	MaxPacket, BasePacket, MinPacket int
	// RoutePacket is the largest that the host's route takes; zero is unknown.
	RoutePacket int
	// Timeout is how long the peer may stay silent.
	Timeout time.Duration
	// Thin insists on CCID 3-Thin. Otherwise a Flow with CCID 3 accepts it.
	Thin bool
	// ShortSeqnos and DataChecksum ask to send those.
	ShortSeqnos, DataChecksum bool
	// Coverage is the use of partial checksums.
	Coverage Coverage
	// OnFate hears what became of each datagram that has a tag.
	OnFate func(tag uint64, fate Fate, sentAt time.Time)
	// Multipath is nil for a plain connection.
	Multipath Multipath

	// A client's handshake.
	RequestInterval time.Duration // before the first repeat; zero is a second
	RequestData     []byte
	ResponseRoom    int  // pad the Request to earn room for this much data
	WantPayload     bool // ask for the server's payload
	Invited         bool // the server may be behind a NAT, so ICMP errors are soft

	// A server's handshake.
	Hold    bool         // a Request with data waits for Respond
	Payload []byte       // for a client that asks
	Cookie  wire.Options // Init Cookie options for the Response
	Credit  int          // for bytes of the Request that Receive will not see
}

// End says how a Flow ended.
type End struct {
	Cause    wire.ResetCause
	ByPeer   bool // the peer sent the Reset
	Orderly  bool // one end had asked to close
	TimedOut bool
	// Unreachable says that an ICMP message ended it, and no Reset.
	Unreachable bool
}

// Counters count a Flow's packets. Datagrams and bytes are the application's.
type Counters struct {
	PacketsSent, PacketsReceived     uint64
	DatagramsSent, DatagramsReceived uint64
	BytesSent, BytesReceived         uint64
	Invalid                          uint64 // out of window, or of an unexpected type
	Duplicates                       uint64
	Lost, Marked, Dropped            uint64 // of the datagrams sent, by the peer's word
	WrittenOff                       uint64 // of those Lost, the ones in flight on a path that failed
	RandomLost                       uint64 // and the ones that the CCID did not take for congestion
	Corrupt, Overflow                uint64 // of those received
}

// Flow is one DCCP connection on one path.
type Flow struct {
	cfg      Config
	server   bool
	state    State
	end      End
	counters Counters

	seqs     sequences
	sent     history
	arrivals ackvec.Buffer
	mtu      pathMTU
	thin     thinRole
	features feature.Table
	tx       ccid.Sender   // nil until its CCID is agreed
	rx       ccid.Receiver // likewise
	rtt      time.Duration // of the handshake; zero before that
	// presumed says, for each feature.Location, that a client runs a CCID that is not yet agreed.
	presumed [2]bool
	usage    usage

	toSend controlPackets
	timers timers
	syncs  RateLimit // of the answers to invalid packets (§7.5.4)

	began      time.Time
	handshake  handshake
	peerData   []byte // of the peer's Request or Response
	hasPayload bool   // the Response carried the server's payload

	unsettled    int       // datagrams that wait for an Ack Vector
	slowReceiver bool      // the application is not keeping up with arrivals
	peerSlow     time.Time // when the peer last sent Slow Receiver
	echo         timestamp
	gsrAt        time.Time // when the packet numbered GSR arrived
	ackedGSR     wire.Seq  // GSR when it was last acknowledged
	ackedAt      time.Time // when that was
	deferredAt   time.Time // when the next acknowledgement first waited for the end of a burst
	moreFollows  bool      // see SetMoreFollows
	ndp          uint64    // non-data packets sent since the last other one

	refusal     refusal
	closeWanted bool // the owner has called Close
	peerClosed  bool // the peer has sent Close or CloseReq

	// Scratch space, kept here so that packets cost no allocation.
	options     wire.Options // of the packet being written
	ackVector   []byte       // the data of a packet's Ack Vector options, joined
	dataDropped []byte       // and of its Data Dropped options
	runs        []stateRun   // ackVector, decoded
	ack         ccid.Ack     // what the packet being read acknowledges
}

// timestamp is a Timestamp option that waits to be echoed (RFC 4340 §13.3).
type timestamp struct {
	value uint32
	at    time.Time // zero if there is none
}

// State returns the connection state.
func (f *Flow) State() State { return f.state }

// Ended reports whether the state is Closed.
func (f *Flow) Ended() bool { return f.state == Closed }

// End is meaningful in the Closed state.
func (f *Flow) End() End { return f.end }

// PeerClosed reports whether the peer has asked to close.
func (f *Flow) PeerClosed() bool { return f.peerClosed }

// Counters returns the packet counts.
func (f *Flow) Counters() Counters {
	counters := f.counters
	if tx, ok := f.tx.(ccid.DelaySender); ok {
		counters.RandomLost = min(tx.RandomLost(), counters.Lost) // some may have been only late
	}
	return counters
}

// AckVectors reports whether the peer sends Ack Vectors, so that fates are known.
func (f *Flow) AckVectors() bool { return f.features.On(feature.Remote, feature.SendAckVector) }

// SendsAckVectors is AckVectors for the other direction.
func (f *Flow) SendsAckVectors() bool { return f.features.On(feature.Local, feature.SendAckVector) }

// PeerSlow reports whether the peer has lately said that it cannot keep up.
func (f *Flow) PeerSlow(now time.Time) bool { return now.Sub(f.peerSlow) < 2*f.roundTrip(now) }

// ReceivedRange returns the first and the greatest of the peer's sequence numbers.
func (f *Flow) ReceivedRange() (isr, gsr wire.Seq) { return f.seqs.isr, f.seqs.gsr }

// CCIDs returns the congestion control of the sending and receiving halves.
func (f *Flow) CCIDs() (tx, rx uint8) {
	return uint8(f.features.Value(feature.Local, feature.CCID)), uint8(f.features.Value(feature.Remote, feature.CCID))
}

// Status returns what congestion control knows of the path.
func (f *Flow) Status(now time.Time) ccid.Status {
	if f.tx == nil {
		return ccid.Status{RTT: f.rtt}
	}
	return f.tx.Status(now)
}

// SetAdaptive says whether the source follows the CCID's target, if it has one.
func (f *Flow) SetAdaptive(adaptive bool) {
	if tx, ok := f.tx.(ccid.DelaySender); ok {
		tx.SetAdaptive(adaptive)
	}
}

// roundTrip is the estimate that timers use (RFC 4340 §3.4).
func (f *Flow) roundTrip(now time.Time) time.Duration {
	if rtt := f.Status(now).RTT; rtt > 0 {
		return max(rtt, minRoundTrip)
	}
	return defaultRoundTrip
}
