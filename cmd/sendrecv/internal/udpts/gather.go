package udpts

import (
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
)

const (
	// A stream is fast while its datagrams come less than fastSpacing apart.
	fastSpacing = 2 * time.Millisecond
	// gatherTime is how long Gather collects those of a fast stream. They then travel as one, so their delays
	// differ by that much.
	gatherTime = 5 * time.Millisecond
)

// gathering is what Gather keeps between calls.
type gathering struct {
	room       []byte
	returnedAt time.Time
	isFast     bool
	isBehind   bool // the last call had no room for all that had arrived
}

// Gather is Next, but in a fast stream it returns all the datagrams of gatherTime. Passing them on together costs far
// less than waking every layer of two programs for each. It also returns about when the first arrived.
func (r *Receiver) Gather() (packets []byte, arrived time.Time, err error) {
	g := &r.gathering
	defer func() { g.returnedAt = time.Now() }()
	if g.isFast {
		arrived = time.Now()
		packets = r.collect(arrived)
		if len(packets) > 0 {
			return packets, arrived, nil
		}
	}
	packets, err = r.Next()
	arrived = time.Now()
	g.isFast = arrived.Sub(g.returnedAt) < fastSpacing
	return packets, arrived, err
}

// collect stops early at an error, which the next read meets again, or when it has about 64 KiB.
func (r *Receiver) collect(now time.Time) []byte {
	defer r.restartSilence()
	g := &r.gathering
	until := now.Add(gatherTime)
	if g.isBehind {
		until = now
	}
	g.room = g.room[:0]
	reads := 0
	for err := r.socket.CollectUntil(until); err == nil && len(g.room) < netio.MaxDatagram; reads++ {
		g.room, err = r.appendNext(g.room)
	}
	g.isBehind = len(g.room) >= netio.MaxDatagram
	g.isFast = time.Duration(reads-1)*fastSpacing > until.Sub(now) // the last read found nothing
	return slices.Clone(g.room)
}
