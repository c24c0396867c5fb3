package send

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
)

// A Policy decides what a sender does when the path cannot carry everything in time: see [Live] and
// [Lossless]. It holds the state of one stream.
type Policy interface {
	// latency is how long a packet that seems lost may be only late.
	latency() time.Duration
	// promisesDelivery reports whether every frame must reach the receiving application. Nothing may then
	// be dropped, and no stream has a reason to run ahead of another.
	promisesDelivery() bool

	// shed removes the queue's oldest entry and returns it, if it should not be sent.
	shed(now time.Time, q *queue, path *Path) *entry
	// awaitsKeyframe reports whether shedding has left nothing to send until a keyframe is written.
	awaitsKeyframe(q *queue) bool
	// mayTransmit reports whether a new packet may follow the given number of them.
	mayTransmit(sent uint64) bool
	// transmitting is told of each new packet as it leaves.
	transmitting(now time.Time, p fragment)

	// deadline returns when an entry's packets must have left to be on time, or zero if there is no such time.
	deadline(e *entry) time.Time
	// repairDeadline returns when a packet that left at sentAt is no longer worth repairing, or zero for never.
	repairDeadline(e *entry, sentAt time.Time, path *Path) time.Time
	// arrived takes the transport's word that a packet has reached the peer.
	arrived(h *history, p *sentPacket)
	// takeReceipt takes the receiving application's word, and reports whether that confirmed more packets.
	takeReceipt(h *history, r rtpwire.Receipt) bool
}
