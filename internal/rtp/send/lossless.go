package send

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
)

// Lossless returns the policy without deadlines. It stays within the receiver's window, and keeps each packet
// until a receipt says that the application has read it. The latency only delays the report of a loss.
func Lossless(latency time.Duration) Policy {
	return &lossless{lossDelay: latency, window: rtpwire.MinWindow}
}

type lossless struct {
	lossDelay time.Duration
	read      uint64 // packets that the receiver has read
	window    uint64 // how many may be sent beyond those
}

func (l *lossless) latency() time.Duration { return l.lossDelay }

func (*lossless) promisesDelivery() bool { return true }

func (*lossless) shed(time.Time, *queue, *Path) *entry { return nil }

func (*lossless) awaitsKeyframe(*queue) bool { return false }

func (l *lossless) mayTransmit(sent uint64) bool { return sent-l.read < l.window }

func (*lossless) transmitting(time.Time, fragment) {}

func (*lossless) deadline(*entry) time.Time { return time.Time{} }

func (*lossless) repairDeadline(*entry, time.Time, *Path) time.Time { return time.Time{} }

// arrived confirms nothing: the peer's transport may have the packet, and its application still never get it.
func (*lossless) arrived(*history, *sentPacket) {}

func (l *lossless) takeReceipt(h *history, r rtpwire.Receipt) bool {
	newlyRead := r.Read - uint32(l.read)
	if int64(newlyRead) > int64(h.repairable) {
		return false // it is an old receipt, or one for packets that were never sent
	}
	// Packets are confirmed in order, so the unconfirmed ones are the last of the history.
	for range newlyRead {
		h.confirm(h.find(h.end() - int64(h.repairable)))
	}
	l.read += uint64(newlyRead)
	l.window = uint64(min(max(r.Window, rtpwire.MinWindow), rtpwire.MaxWindow))
	return newlyRead > 0
}
