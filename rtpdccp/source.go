package rtpdccp

import (
	"math"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/tick"
)

// source is what is known of one of the peer's SSRCs.
type source struct {
	ssrc       uint32
	stream     *Stream // nil until its first RTP packet
	mid        string  // the section that it has named, if any
	buffer     reorderBuffer
	holes      holes
	knowsStart bool // the holes go back to the sender's first packet

	// A source of repairs has no stream of its own. It and the original name each other.
	original, repairs *source
	repaired          uint64 // packets that came only as repairs

	// Reception statistics (RFC 3550 §6.4.1), on extended sequence numbers.
	packets, bytes               uint64
	base, highest                int64
	expectedPrior, receivedPrior int64
	lastArrival                  time.Time
	lastTimestamp                uint32
	jitter                       float64 // in ticks
	jitterTime                   time.Duration
	stray                        int64 // follows a packet from far behind

	skips skips

	firstArrival time.Time
	report       senderReport // the latest; zero if there is none
	byeAt        time.Time
}

// senderReport is a sender report with what came in the same compound packet.
type senderReport struct {
	at      time.Time
	ntp     ntpTime
	rtp     uint32
	packets uint32
	start   *streamStart
}

// maxMisorder is how far back a sequence number must jump to suggest a sender
// that has restarted (RFC 3550 §A.1), rather than a late packet.
const maxMisorder = 3000

// number extends a sequence number. It reports false for a stray packet from far behind.
func (src *source) number(now time.Time, number uint16, mayRestart bool) (int64, bool) {
	if !src.holes.started {
		src.firstArrival = now
		return 1<<16 + int64(number), true // so that earlier ones are positive too
	}
	seq := extend(number, src.holes.end)
	if mayRestart && src.buffer.started && seq < src.buffer.next-maxMisorder {
		if seq != src.stray {
			src.stray = seq + 1
			return 0, false
		}
		seq += 1 << 16 // two in a row: take it as a jump forward
	}
	return seq, true
}

// count adds a packet to the reception statistics.
func (src *source) count(now time.Time, p *rtp.Packet, seq int64, clockRate uint32) {
	if src.packets == 0 {
		src.base, src.highest = seq, seq
	} else {
		spacing := now.Sub(src.lastArrival).Seconds()*float64(clockRate) - float64(int32(p.Timestamp-src.lastTimestamp))
		src.jitter += (math.Abs(spacing) - src.jitter) / 16
		src.jitterTime = tick.Duration(int64(src.jitter), clockRate)
	}
	src.base, src.highest = min(src.base, seq), max(src.highest, seq)
	src.lastArrival, src.lastTimestamp = now, p.Timestamp
	src.packets++
	src.bytes += uint64(len(p.Payload))
}

// begin fixes where reading starts: at the sender's first packet, if it has said
// which that is and this end was there from the start.
func (src *source) begin() {
	b := &src.buffer
	oldest := b.held.At(0).seq
	b.started, b.next = true, oldest
	if start := src.report.start; start != nil {
		if first := extend(start.firstSeq, oldest); first <= oldest && oldest-first < maxMisorder {
			b.next, b.intact = first, true
		}
	}
	b.first = b.next
}

// inOrder reports whether the oldest packet held is known to be the next.
func (src *source) inOrder() bool {
	b := &src.buffer
	return b.started && b.held.At(0).seq == b.next || !b.started && src.report.start != nil
}

// complete reports whether the source has left, and all that it sent is here.
func (src *source) complete() bool {
	return !src.byeAt.IsZero() && int32(src.report.packets-uint32(src.buffer.accepted)) <= 0
}

// lost counts the packets that the reader has had to skip. Only the sender's last
// report can tell of a lost tail.
func (src *source) lost() uint64 {
	b := &src.buffer
	if !src.byeAt.IsZero() && b.intact && b.held.Len() == 0 {
		return max(b.skipped, uint64(max(int32(src.report.packets-uint32(b.accepted)), 0))) + uint64(src.skips.total)
	}
	return b.skipped + uint64(src.skips.total)
}

// receptionReport follows RFC 3550 §6.4.1 and §A.3, and starts a new interval.
func (src *source) receptionReport(now time.Time) rtcp.ReceptionReport {
	expected, received := src.highest-src.base+1, int64(src.packets)
	r := rtcp.ReceptionReport{
		SSRC:               src.ssrc,
		TotalLost:          uint32(min(max(expected-received, 0), 1<<23-1)),
		LastSequenceNumber: uint32(src.highest - src.base&^0xffff),
		Jitter:             uint32(src.jitter),
	}
	if n := expected - src.expectedPrior; n > 0 {
		r.FractionLost = uint8(min(max(n-(received-src.receivedPrior), 0)<<8/n, 255))
	}
	src.expectedPrior, src.receivedPrior = expected, received
	if !src.report.at.IsZero() {
		r.LastSenderReport, r.Delay = uint32(src.report.ntp>>16), uint32(tick.Count(now.Sub(src.report.at), 1<<16))
	}
	return r
}
