package ccid3

import (
	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// lossHistory turns arrivals into loss intervals (RFC 4342 §6.1 and §10.2).
//
// A sequence number is settled, as received or lost, when all before it are and
// it has either arrived or fallen nDupAck behind the greatest. Counting numbers
// rather than arrivals keeps Skip Length within the bound of §8.6.1.
type lossHistory struct {
	intervalList
	next, greatest wire.Seq // next is the first number that is not settled
	waiting        [nDupAck]ccid.Arrival
	nWaiting       int // arrivals beyond a hole, in order

	counter      uint8 // CCVal of the last data packet settled
	eventCounter uint8 // and of the last one before the current loss event
	eventOver    bool  // a round trip has passed since that event began
	events       int
}

// skip is the count of the newest sequence numbers that are in no interval.
func (h *lossHistory) skip() int64 { return h.greatest.Sub(h.next) + 1 }

func (h *lossHistory) add(a ccid.Arrival) {
	switch {
	case h.n == 0:
		h.pushNewest(interval{start: a.Seq})
		h.next = a.Seq
		h.greatest = a.Seq
		h.eventOver = true
	case a.Seq.Before(h.next):
		return // too late: it stays lost
	case a.Seq.After(h.greatest):
		h.greatest = a.Seq
	}
	if a.Seq == h.next && h.nWaiting == 0 {
		h.received(a)
		return
	}

	i := 0
	for i < h.nWaiting && h.waiting[i].Seq.Before(a.Seq) {
		i++
	}
	if i < h.nWaiting && h.waiting[i].Seq == a.Seq {
		return
	}
	copy(h.waiting[i+1:], h.waiting[i:h.nWaiting])
	h.waiting[i] = a
	h.nWaiting++

	if a.ECN == netio.CE && a.Type.IsData() {
		h.settle(a.Seq) // a mark does not wait (RFC 5348 §5.1)
	}
	h.settle(h.greatest.Add(1 - nDupAck))
}

// settle gives up on the holes below limit, and takes in the arrivals that
// then have none before them.
func (h *lossHistory) settle(limit wire.Seq) {
	for h.nWaiting > 0 {
		a := h.waiting[0]
		hole := a.Seq.Sub(h.next)
		missing := min(hole, max(limit.Sub(h.next), 0))
		// NDP Count says how many packets at the end of the hole had no data (RFC 4340 §7.7.1).
		data := min(missing, max(hole-a.NDP, 0))
		if data > 0 {
			h.lost(data)
		}
		h.extendLossless(missing - data)
		if missing < hole {
			return
		}
		h.nWaiting = copy(h.waiting[:], h.waiting[1:h.nWaiting])
		h.received(a)
	}
}

// extendLossless extends the lossless part by n sequence numbers.
func (h *lossHistory) extendLossless(n int64) {
	h.items[0].lossless += n
	h.next = h.next.Add(n)
}

func (h *lossHistory) received(a ccid.Arrival) {
	if !a.Type.IsData() {
		h.extendLossless(1)
		return
	}
	h.counter = a.CCVal
	if counterGap(h.eventCounter, a.CCVal) > 4 {
		h.eventOver = true
	}
	if a.ECN == netio.CE {
		h.lost(1)
		return
	}
	h.extendLossless(1)
	open := &h.items[0]
	open.data++
	open.nonce = open.nonce != (a.ECN == netio.ECT1)
}

// lost settles the next n numbers as lost or marked data packets.
func (h *lossHistory) lost(n int64) {
	if h.eventOver {
		h.pushNewest(interval{start: h.next})
		h.eventCounter = h.counter
		h.eventOver = false
		h.events++
	}
	open := &h.items[0]
	open.lossy += open.lossless + n
	open.lossless = 0
	open.nonce = false
	open.data += n
	h.next = h.next.Add(n)
}
