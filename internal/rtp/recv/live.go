package recv

import (
	"time"

	"github.com/pion/rtcp"

	"github.com/dccpmedia/dccpmedia/internal/tick"
)

// Live returns the policy that waits for a missing packet until its frame's deadline, and at most for the latency.
// It holds packets that count for up to capacity bytes.
func Live(latency time.Duration, capacity int) Policy { return live{latency, capacity} }

type live struct {
	patience time.Duration
	limit    int
}

func (l live) latency() time.Duration { return l.patience }

func (l live) capacity() int { return l.limit }

func (live) allowsBreaks() bool { return true }

func (l live) giveUpAt(missingSince, deadline time.Time, buffered int) time.Time {
	if buffered > l.limit/2 {
		return missingSince // waiting on would cost the packets that still have to fit
	}
	return tick.Earlier(missingSince.Add(l.patience), deadline)
}

func (live) nackDelay(terms Terms, path Path) (time.Duration, bool) {
	return reorderDelay, terms.NACK && !path.AckVectors
}

func (live) packetRead(time.Time, *Receiver) {}

func (live) appendFeedback(_ time.Time, _ *Receiver, _ uint32, packets []rtcp.Packet) []rtcp.Packet {
	return packets
}
