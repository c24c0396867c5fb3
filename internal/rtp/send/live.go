package send

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
	"github.com/dccpmedia/dccpmedia/internal/tick"
)

// Live returns the policy for media that is worth nothing once it is late. A frame has the latency, from when it
// enters, both to leave and to be repaired. A driver that sends each frame as it is written, and wants nothing
// kept, gives a latency of zero.
func Live(latency time.Duration) Policy { return &live{shedder{budget: latency}} }

type live struct{ shedder }

func (l *live) latency() time.Duration { return l.budget }

func (*live) promisesDelivery() bool { return false }

func (*live) mayTransmit(uint64) bool { return true }

func (l *live) deadline(e *entry) time.Time { return e.entered.Add(l.budget) }

// repairDeadline gives a packet that left late one repair all the same. Losing it would cost far more pictures
// than repairing it makes late. A receiver waits for at most the latency after it has noticed the loss, which is
// seldom later than the latency after the packet was due.
func (l *live) repairDeadline(e *entry, sentAt time.Time, path *Path) time.Time {
	oneRepair := sentAt.Add(rtpwire.RepairRound(max(path.RTT, path.LatestRTT)))
	deadline := tick.Earlier(l.deadline(e), sentAt.Add(l.budget)) // it may have left ahead of its time
	return tick.Earlier(tick.Later(deadline, oneRepair), sentAt.Add(2*l.budget))
}

func (*live) arrived(h *history, p *sentPacket) { h.confirm(p) }

func (*live) takeReceipt(*history, rtpwire.Receipt) bool { return false }
