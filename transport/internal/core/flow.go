// Package core is the DCCP state machine (RFC 4340 §8) for one path.
//
// A Flow holds no socket, goroutine, clock or application data. Its owner hands
// it each packet that arrives (Receive), and after that, or when Deadline comes:
//
//  1. calls Advance,
//  2. sends what AppendControl gives until it gives nothing,
//  3. sends queued datagrams with AppendData while Allow agrees.
package core

import (
	"time"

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
	// CCIDs are those that this end accepts, best first. A client asks for the
	// first alone.
	CCIDs []ccid.Profile
	// ECN says that the socket can read and set the ECN bits.
	ECN bool
	// MaxPacket is the largest UDP payload that the path carries.
	MaxPacket int
	// Timeout is how long the peer may stay silent.
	Timeout time.Duration
}

// End says how a Flow ended.
type End struct {
	Cause    wire.ResetCause
	ByPeer   bool // the peer sent the Reset
	Orderly  bool // one end had asked to close
	TimedOut bool
}

// Counters count a Flow's packets. Datagrams and bytes are the application's.
type Counters struct {
	PacketsSent, PacketsReceived     uint64
	DatagramsSent, DatagramsReceived uint64
	BytesSent, BytesReceived         uint64
	Invalid                          uint64 // out of window, or of an unexpected type
	Duplicates                       uint64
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
	features feature.Table
	tx       ccid.Sender   // nil until its CCID is agreed
	rx       ccid.Receiver // likewise
	rtt      time.Duration // of the handshake; zero before that

	owed   owed
	timers timers
	syncs  RateLimit

	handshake handshake
	stamp     timestamp
	gsrAt     time.Time // when the packet numbered GSR arrived
	ackedGSR  wire.Seq  // GSR when it was last acknowledged
	ackedAt   time.Time
	ndp       uint64 // non-data packets sent since the last other one

	closeWanted bool
	peerClosed  bool

	// Scratch space, kept here so that packets cost no allocation.
	options wire.Options
	ack     ccid.Ack
}

// timestamp is a Timestamp option that waits to be echoed (RFC 4340 §13.3).
type timestamp struct {
	value uint32
	at    time.Time // zero if there is none
}

// State returns the connection state.
func (f *Flow) State() State { return f.state }

// End is meaningful in the Closed state.
func (f *Flow) End() End { return f.end }

// PeerClosed reports whether the peer has asked to close.
func (f *Flow) PeerClosed() bool { return f.peerClosed }

// Counters returns the packet counts.
func (f *Flow) Counters() Counters { return f.counters }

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

// roundTrip is the estimate that timers use (RFC 4340 §3.4).
func (f *Flow) roundTrip(now time.Time) time.Duration {
	if rtt := f.Status(now).RTT; rtt > 0 {
		return max(rtt, minRoundTrip)
	}
	return defaultRoundTrip
}
