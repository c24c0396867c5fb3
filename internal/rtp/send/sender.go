// Package send is the sending half of an RTP stream, with no socket, goroutine, lock or clock. Its driver
// gives it frames or packets, the fates of what was sent and the time, and takes packets from it when the
// path has room.
//
// What is written (write.go) gets its entry time (clock.go) and waits in the queue (queue.go), where the Policy may
// shed it (live.go, shed.go, multiplex.go) or hold it back (lossless.go). A packet gets its sequence number only as
// it leaves (transmit.go, numbering.go). The history (history.go) then keeps it until its fate is final (fate.go),
// repairs it meanwhile (repair.go, copies.go), and at last hands it to the loss reports (lossreport.go). rtcp.go has
// what the sender says and hears in RTCP, memory.go uses the memory of payloads again, and shared.go lets
// many senders have the same ones, under a lock of its own.
package send

import (
	"crypto/rand"
	"encoding/binary"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/rtp/gate"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
)

// A Sender sends one SSRC and its repairs. It is not safe for concurrent use.
type Sender struct {
	id     Identity
	policy Policy
	terms  Terms
	mid    []byte // of the terms, which headers share
	path   Path

	// What is written.
	input        inputKind
	callerSeqs   callerNumbers            // for packets
	entrance     gate.Gate[time.Duration] // for frames: shut after one that never entered the queue
	refused      refusal
	lastPTS      time.Duration
	hasOriented  bool // some frame had an orientation, so every later one states its own
	entryClock   entryClock
	packetClock  packetClock
	mediaClock   mediaClock
	timedAt      time.Time // when a packet of the caller's last got the timing extension
	firstWriteAt time.Time // the origin of the entry times on the wire
	keyframeNeed keyframeNeed

	// What leaves.
	queue     queue
	thinner   thinner
	nextSeq   int64 // for frames
	wireSeqs  wireNumbers
	history   history
	repairs   repairs
	outcomes  lossReports
	reportDue bool // a report should not wait for its regular time

	peerKnowsSSRC bool // the peer has reported on this stream, so packets need no MID
	stats         Stats
}

// Identity is what RFC 3550 §5.1 has a sender choose at random.
type Identity struct {
	SSRC           uint32
	FirstSeq       uint16 // of frames
	FirstRepairSeq uint16
	ZeroTimestamp  uint32 // the RTP timestamp of PTS zero
}

// NewIdentity returns a random identity, whose SSRC is even and not zero.
func NewIdentity() Identity {
	var random [12]byte
	rand.Read(random[:])
	// The sequence numbers start in the lower half, so that an SRTP receiver which misses the first packets
	// still guesses the rollover count right (RFC 3711 §3.3.1).
	return Identity{
		SSRC:           max(rtpwire.OriginalSSRC(binary.BigEndian.Uint32(random[:])), 2),
		FirstSeq:       binary.BigEndian.Uint16(random[4:]) % rtpwire.HalfSeqRange,
		FirstRepairSeq: binary.BigEndian.Uint16(random[6:]) % rtpwire.HalfSeqRange,
		ZeroTimestamp:  binary.BigEndian.Uint32(random[8:]),
	}
}

// Terms are what the two ends have agreed on for the stream.
type Terms struct {
	PayloadType uint8
	RepairType  uint8 // the payload type of repairs (RFC 4588), or zero for none
	ClockRate   uint32
	Audio       bool

	MID                  string // names the stream's media section (RFC 9143)
	MIDExtension         rtpwire.ExtensionID
	OrientationExtension rtpwire.ExtensionID
	TimingExtension      rtpwire.ExtensionID

	NACK    bool // the peer may ask for repairs
	LossRLE bool // the peer reports by RTCP XR where there are no Ack Vectors
}

// Path is what the driver knows of the way to the peer.
type Path struct {
	AllowedRate    float64 // in bits a second
	RTT, LatestRTT time.Duration
	QueueDelay     time.Duration // the wait in the bottleneck's queue
	Congested      bool          // there has been a loss or an ECN mark, which ends slow start
	LossLowersRate bool          // TFRC has seen loss, and holds the rate down for it
	AckVectors     bool          // the driver will call HandleFate for each packet
}

// Stats counts what became of all that was written.
type Stats struct {
	PacketsSent, BytesSent  uint64 // originals, and their payloads
	FramesSent              uint64 // those that have left whole
	PacketsQueued           int
	BytesQueued             int
	FramesShed, PacketsShed uint64
	PacketsResent           uint64
	PeerLost                uint64 // originals that the peer has reported as lost
	PacketsConfirmed        uint64 // known to have reached the peer, by repair or not
	Multiplex               MultiplexShed
}

// New returns a sender. The policy must be its own.
func New(id Identity, policy Policy, terms Terms) *Sender {
	return &Sender{
		id:      id,
		policy:  policy,
		terms:   terms,
		mid:     []byte(terms.MID),
		nextSeq: int64(id.FirstSeq),
		repairs: repairs{nextSeq: id.FirstRepairSeq},
	}
}

// SetTerms applies to what is written from now on.
func (s *Sender) SetTerms(terms Terms) {
	s.terms = terms
	s.mid = []byte(terms.MID)
}

// SetPath gives the sender the latest figures of its path.
func (s *Sender) SetPath(path Path) { s.path = path }

// Reintroduce has the sender tell a peer at the end of a new connection who it is.
func (s *Sender) Reintroduce() {
	s.peerKnowsSSRC = false
	s.reportDue = true
}

// Started reports whether anything has been written.
func (s *Sender) Started() bool { return s.input != noInput }

// Queued returns the number of packets that wait to be sent for the first time.
func (s *Sender) Queued() int { return s.queue.packets }

// Drained reports whether there is nothing left to send or to repair.
func (s *Sender) Drained() bool { return s.queue.packets == 0 && s.history.repairable == 0 }

// Unconfirmed reports whether the sender has promised delivery of packets that the peer has not confirmed.
func (s *Sender) Unconfirmed() bool { return s.policy.promisesDelivery() && !s.Drained() }

// Stats returns the present figures.
func (s *Sender) Stats() Stats {
	stats := s.stats
	stats.PacketsQueued = s.queue.packets
	stats.BytesQueued = s.queue.bytes
	stats.PacketsResent = s.repairs.packets
	stats.PacketsConfirmed = s.history.confirmed
	stats.PeerLost = max(stats.PeerLost, s.history.lost)
	return stats
}
