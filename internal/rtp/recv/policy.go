package recv

import (
	"time"

	"github.com/pion/rtcp"
)

// A Policy decides what a receiver does about a missing packet: see [Live] and [Lossless]. It holds the state
// of one stream.
type Policy interface {
	// latency is how long a packet that has not come may be only late.
	latency() time.Duration
	// capacity is what the packets that wait for the reader may count for.
	capacity() int

	// allowsBreaks reports whether the stream may start anywhere, and go on after a restart or a hold.
	allowsBreaks() bool
	// giveUpAt returns when to stop waiting for a packet that has been missing since a time, while those after
	// it count for buffered bytes. Zero means never. deadline is that of its frame, or zero if unknown.
	giveUpAt(missingSince, deadline time.Time, buffered int) time.Time
	// nackDelay returns how long a packet must be missing for a NACK, and false if none is sent.
	nackDelay(terms Terms, path Path) (time.Duration, bool)

	// packetRead follows each packet that the reader takes.
	packetRead(now time.Time, r *Receiver)
	// appendFeedback adds the policy's own packets, from the SSRC own, ahead of the receiver's feedback.
	appendFeedback(now time.Time, r *Receiver, own uint32, packets []rtcp.Packet) []rtcp.Packet
}
