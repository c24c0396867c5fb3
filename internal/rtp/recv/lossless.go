package recv

import (
	"time"

	"github.com/pion/rtcp"

	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
)

// Lossless returns the policy that never goes on without a packet. It sends receipts for what has been read,
// with a window of as many packets as usually fill queueSize bytes. The latency only delays the report of a loss.
func Lossless(latency time.Duration, queueSize int) Policy {
	window := queueSize / (rtpwire.MaxPayload + rtpwire.PacketCost)
	return &lossless{lossDelay: latency, window: min(max(window, rtpwire.MinWindow), rtpwire.MaxWindow)}
}

type lossless struct {
	lossDelay time.Duration
	window    int

	reported    int64 // the packets that the last receipt called read
	repeatsLeft int
}

const (
	// A receipt goes at once when one of windowParts has been read, and otherwise after receiptDelay. The last
	// is repeated, in case it is lost.
	windowParts    = 8
	receiptDelay   = 50 * time.Millisecond
	receiptRepeats = 4
)

func (l *lossless) latency() time.Duration { return l.lossDelay }

// capacity takes whatever the window lets the sender send.
func (l *lossless) capacity() int { return l.window * (rtpwire.MaxPacket + rtpwire.PacketCost) }

func (*lossless) allowsBreaks() bool { return false }

func (*lossless) giveUpAt(_, _ time.Time, _ int) time.Time { return time.Time{} }

// nackDelay asks even beside Ack Vectors, though only when they have had ample time. They call a packet
// received that the layers above the transport may still drop.
func (*lossless) nackDelay(_ Terms, path Path) (time.Duration, bool) {
	if path.AckVectors {
		return max(time.Second, 8*path.RTT), true
	}
	return reorderDelay, true
}

func (l *lossless) packetRead(now time.Time, r *Receiver) {
	if r.buffer.read()-l.reported >= int64(l.window/windowParts) {
		r.feedback.schedule(now)
	} else {
		r.feedback.schedule(now.Add(receiptDelay))
	}
}

func (l *lossless) appendFeedback(now time.Time, r *Receiver, own uint32, packets []rtcp.Packet) []rtcp.Packet {
	if !r.buffer.fromSendersFirst {
		return packets
	}
	// The stream cannot go on without the packets that memory was too short even to list.
	r.missing.recall(now, r.buffer.next, r.buffer.oldestOr(r.missing.forgottenEnd))

	if read := r.buffer.read(); read != l.reported {
		l.reported = read
		l.repeatsLeft = receiptRepeats
	}
	if l.repeatsLeft > 0 {
		l.repeatsLeft--
		r.feedback.schedule(now.Add(2 * receiptDelay))
	}
	receipt := rtpwire.Receipt{Source: r.SSRC(), Read: uint32(l.reported), Window: uint32(l.window)}
	return append(packets, receipt.Packet(own))
}
