// Package recv is the receiving half of an RTP stream, with no socket, goroutine, lock or clock. It has three
// stages, which a driver may run under different locks, or none.
//
// A [Receiver] takes packets as they arrive (datagram.go) and gives them out in order (reorder.go). Its Policy says
// how long a gap is waited for (live.go, lossless.go), given the frames' entry times (entry.go). It keeps the
// statistics for reception reports (reception.go) and the list of missing packets (missing.go), from which it makes
// its feedback (feedback.go). rtcp.go has what it hears from the sender. Only the unused memory, which all streams
// share, is behind a lock (reserve.go).
//
// An [Assembler] joins the ordered packets into frames, and holds back those that cannot be decoded.
//
// A [Timeline] gives the frames of several streams their presentation times.
package recv

import (
	"encoding/binary"
	"errors"
	"io"
	"time"

	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/codec/tspacket"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
)

// A Receiver follows one SSRC of the peer and its repairs. It is not safe for concurrent use.
type Receiver struct {
	policy Policy
	terms  Terms
	path   Path

	buffer       reorderBuffer
	missing      missingPackets
	firstArrival time.Time
	afterStray   int64 // the number that would follow the last packet from far behind
	skips        skips
	hold         hold
	entries      entryTimes
	clockRate    uint32 // of the latest packet

	media    reception
	repairs  *reception // nil until there is one
	repaired uint64     // packets that came only as repairs

	report     SenderReport // the latest; zero if there is none
	knowsStart bool         // the missing packets go back to the sender's first
	byeAt      time.Time
	feedback   feedback
}

// Terms are what the two ends have agreed on.
type Terms struct {
	NACK     bool // with a payload type for the repairs
	PLI, FIR bool
	LossRLE  bool

	TimingExtension rtpwire.ExtensionID
	// Multiplex says that the stream is MPEG-TS, passed through.
	Multiplex bool
}

// Path is what the driver knows of the way to the peer.
type Path struct {
	RTT time.Duration
	// AckVectors says that the transport tells the sender of each loss, so that RTCP need not.
	AckVectors bool
}

// A Packet is an RTP packet in its place in the stream.
type Packet struct {
	*rtp.Packet
	Arrival time.Time
	// Entered is when its frame entered the sender (see entry.go), or zero. A frame's last packet has it.
	Entered time.Time
	// Start says that decoding can start at the frame which this packet ends.
	Start bool
	// AfterGap says that packets before it are missing, or may be.
	AfterGap bool

	memory *Datagram // nil if the packet has none of its own
	// isContinued says that the next packet is here, and has more of the same transport stream and time.
	isContinued bool
}

// Replaced returns p with another packet, such as an interceptor has made of it.
func (p Packet) Replaced(other *rtp.Packet) Packet {
	p.Packet = other
	p.memory = nil
	p.isContinued = false
	return p
}

// Stats describes what has arrived.
type Stats struct {
	Packets, Bytes uint64 // originals, and their payloads
	Repaired       uint64 // packets that came only as repairs
	Lost           uint64 // packets that the reader has had to do without
	Jitter         time.Duration
	PeerShed       uint64 // frames, as the sender last said

	// StatesEntry says that the sender gives its frames' entry times. Those include PathDelay, which is taken to be
	// half the least round trip.
	StatesEntry bool
	PathDelay   time.Duration
}

// NewReceiver returns a receiver of an SSRC. The policy must be its own.
func NewReceiver(ssrc uint32, policy Policy) *Receiver {
	return &Receiver{policy: policy, media: reception{ssrc: ssrc}}
}

// SSRC returns the sender's identifier.
func (r *Receiver) SSRC() uint32 { return r.media.ssrc }

// SetTerms applies from now on.
func (r *Receiver) SetTerms(terms Terms) { r.terms = terms }

// SetPath gives the receiver the latest figures of its path.
func (r *Receiver) SetPath(path Path) { r.path = path }

// Allowance is what a driver with a memory budget lets one more packet cost.
type Allowance struct {
	Bytes int
	// HasReader lets in the packet that a reader waits for, whatever it costs.
	HasReader bool
}

// Unlimited leaves the bound to the Policy.
var Unlimited = Allowance{Bytes: 1 << 30}

// Add takes a packet, and keeps it.
func (r *Receiver) Add(now time.Time, p *Datagram, clockRate uint32, allowance Allowance) {
	r.clockRate = clockRate
	seq := r.extend(now, p.SequenceNumber)
	if r.isFarBehind(seq) {
		// One such packet is a stray. Two in a row are a sender that has restarted (RFC 3550 §A.1).
		if seq != r.afterStray {
			r.afterStray = seq + 1
			return
		}
		seq += rtpwire.SeqRange
	}
	r.media.count(now, &p.Packet, seq, clockRate)
	r.store(now, p, seq, false, allowance)
}

// RepairedSeq returns the sequence number that a repair is for (RFC 4588 §4). It reports false for padding.
func RepairedSeq(repair *rtp.Packet) (uint16, bool) {
	if len(repair.Payload) < rtpwire.RepairHeaderLen {
		return 0, false
	}
	return binary.BigEndian.Uint16(repair.Payload), true
}

// AddRepair takes a repair of a packet with the given payload type, and keeps it.
func (r *Receiver) AddRepair(now time.Time, p *Datagram, payloadType uint8, clockRate uint32, allowance Allowance) {
	number, ok := RepairedSeq(&p.Packet)
	if !ok {
		return
	}
	r.clockRate = clockRate
	if r.repairs == nil || r.repairs.ssrc != p.SSRC {
		r.repairs = &reception{ssrc: p.SSRC}
	}
	r.repairs.count(now, &p.Packet, rtpwire.Extend(p.SequenceNumber, r.repairs.highest), clockRate)

	// The repair becomes its original.
	p.Payload = p.Payload[rtpwire.RepairHeaderLen:]
	p.SSRC = r.SSRC()
	p.PayloadType = payloadType
	p.SequenceNumber = number
	p.Padding = false
	p.Header.PaddingSize = 0
	p.PaddingSize = 0 // pion still sets and reads this older field
	r.store(now, p, r.extend(now, number), true, allowance)
}

// Misses reports whether the packet with a sequence number is known to be missing.
func (r *Receiver) Misses(number uint16) bool {
	return r.missing.contains(rtpwire.Extend(number, r.missing.end))
}

func (r *Receiver) extend(now time.Time, number uint16) int64 {
	if !r.missing.started {
		r.firstArrival = now
		return rtpwire.SeqRange + int64(number) // so that earlier ones are positive too
	}
	return rtpwire.Extend(number, r.missing.end)
}

// maxMisorder is how far back a sequence number must be to suggest something other than a late packet.
const maxMisorder = 3000

func (r *Receiver) isFarBehind(seq int64) bool {
	return r.policy.allowsBreaks() && r.buffer.started && seq < r.buffer.next-maxMisorder
}

func (r *Receiver) store(now time.Time, p *Datagram, seq int64, isRepair bool, allowance Allowance) {
	if r.hold.hasEnded(now, r.policy.latency()) {
		r.Resume()
	}
	r.missing.setLimit(allowance.Bytes)

	held := heldPacket{packet: p, seq: seq, arrival: now, cost: p.Cost()}
	held.timing, held.hasTiming = takeTiming(r.terms.TimingExtension, &p.Header)
	if held.cost > allowance.Bytes && (!allowance.HasReader || !r.buffer.awaits(seq)) {
		r.missing.forget(now, seq)
		return
	}
	isNew := r.buffer.insert(held, r.policy.capacity())
	if isNew && isRepair {
		r.repaired++
	}
	if r.missing.add(now, seq, isRepair) {
		r.noticeMissing(now)
	}
	r.noticeMissingStart(now)

	// A needless repair is the sender's way of asking whether its last packet came.
	isProbe := isRepair && !isNew
	if r.sendsLossRLE() && (isProbe || r.missing.reportIsFilling()) {
		r.feedback.schedule(now)
	}
}

// noticeMissingStart notices if the sender's first packets are missing, once it has said which they were.
func (r *Receiver) noticeMissingStart(now time.Time) {
	start := r.report.Start
	if r.knowsStart || start == nil || !r.missing.started {
		return
	}
	r.knowsStart = true
	if r.missing.reachBack(now, rtpwire.Extend(start.FirstSeq, r.missing.begin)) {
		r.noticeMissing(now)
	}
}

// Demand says how a reader wants its packets.
type Demand struct {
	// AwaitReport holds the first packet until there is a sender report to place it by, or for the latency.
	AwaitReport bool
	// AwaitEarlier holds the first packet for the latency in any case, since others may belong before it.
	AwaitEarlier bool
	// Final says that no more packets will come, so that no gap is worth waiting for.
	Final bool
}

// ErrIncomplete ends a lossless stream at a packet that will never come.
var ErrIncomplete = errors.New("a lossless stream ended with packets missing")

// Next returns the next packet in order. If none is ready, p.Packet is nil and retryAt says when time alone
// would change that, or is zero. After the last packet, it returns io.EOF or ErrIncomplete.
func (r *Receiver) Next(now time.Time, demand Demand) (p Packet, retryAt time.Time, err error) {
	final := demand.Final || r.isComplete()
	if r.buffer.isEmpty() {
		if !r.byeAt.IsZero() {
			retryAt = r.byeAt.Add(r.policy.latency()) // the BYE may have overtaken the last packets
		}
		if final || !retryAt.IsZero() && !now.Before(retryAt) {
			return p, time.Time{}, io.EOF
		}
		return p, retryAt, nil
	}

	if !r.buffer.started && (r.report.Start != nil || r.policy.allowsBreaks()) {
		waits := demand.AwaitEarlier || demand.AwaitReport && r.report.Arrival.IsZero()
		retryAt = r.firstArrival.Add(r.policy.latency())
		if waits && !final && now.Before(retryAt) {
			return p, retryAt, nil
		}
		r.buffer.start(r.report.Start)
	}

	if !r.buffer.nextIsHere() {
		retryAt = r.giveUpAt(r.buffer.gapNoticedAt(), r.gapDeadline(), r.buffer.size)
		switch {
		case retryAt.IsZero() && final:
			return p, retryAt, ErrIncomplete
		case retryAt.IsZero(), now.Before(retryAt) && !final:
			return p, retryAt, nil
		}
	}

	entered := r.noteEntry(r.buffer.held.At(0))
	p = r.buffer.pop()
	p.Entered = entered
	p.isContinued = r.terms.Multiplex && r.continuesMultiplex(p.Packet)
	p.SequenceNumber = r.skips.restore(p.SequenceNumber)
	r.policy.packetRead(now, r)
	return p, time.Time{}, nil
}

// continuesMultiplex reports whether the next packet can share a frame with p. A damaged one cannot, since it would
// take the other with it.
func (r *Receiver) continuesMultiplex(p *rtp.Packet) bool {
	if r.buffer.isEmpty() || !r.buffer.nextIsHere() || r.buffer.next == r.buffer.breakAt {
		return false
	}
	next := r.buffer.held.At(0).packet
	isAlike := next.Timestamp == p.Timestamp && next.PayloadType == p.PayloadType
	return isAlike && tspacket.AreWhole(p.Payload) && tspacket.AreWhole(next.Payload)
}

// isComplete reports whether the sender has left, and all that it sent is here.
func (r *Receiver) isComplete() bool { return !r.byeAt.IsZero() && r.neverArrived() == 0 }

// neverArrived compares the sender's latest count of packets with ours.
func (r *Receiver) neverArrived() uint64 {
	return uint64(max(int32(r.report.Packets-uint32(r.buffer.accepted)), 0))
}

// Buffered returns what the packets that wait for the reader count for, and the most that they may.
func (r *Receiver) Buffered() (size, capacity int) { return r.buffer.size, r.policy.capacity() }

// Footprint returns the memory that the peer has made the receiver take.
func (r *Receiver) Footprint() int { return r.buffer.size + r.missing.footprint() }

// Stats returns the present figures.
func (r *Receiver) Stats() Stats {
	stats := Stats{
		Packets:  r.media.packets,
		Bytes:    r.media.bytes,
		Repaired: r.repaired,
		Lost:     r.buffer.skipped,
		Jitter:   r.media.jitterTime(),

		StatesEntry: r.entries.areStated(),
		PathDelay:   r.entries.leastRTT.Get() / 2,
	}
	// Only the sender's last report can tell of a lost tail.
	if !r.byeAt.IsZero() && r.buffer.fromSendersFirst && r.buffer.isEmpty() {
		stats.Lost = max(stats.Lost, r.neverArrived())
	}
	stats.Lost += uint64(r.skips.total)
	if start := r.report.Start; start != nil {
		stats.PeerShed = uint64(start.FramesShed)
	}
	return stats
}
