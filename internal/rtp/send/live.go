package send

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
)

// Live returns the policy for media that is worth nothing once it is late. It sheds what cannot leave within
// the latency, and repairs a packet for that long. A driver that sends each frame as it is written, and
// wants nothing kept, gives a latency of zero.
func Live(latency time.Duration) Policy { return &live{shedder{budget: latency}} }

type live struct{ shedder }

func (l *live) latency() time.Duration { return l.budget }

func (*live) promisesDelivery() bool { return false }

func (*live) mayTransmit(uint64) bool { return true }

func (l *live) repairDeadline(sentAt time.Time) time.Time { return sentAt.Add(l.budget) }

func (*live) arrived(h *history, p *sentPacket) { h.confirm(p) }

func (*live) takeReceipt(*history, rtpwire.Receipt) bool { return false }
