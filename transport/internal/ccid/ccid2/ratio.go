package ccid2

import (
	"math/bits"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// ackRatio is congestion control for the acknowledgements (RFC 4341 §6.1).
type ackRatio struct {
	value int

	greatest wire.Seq
	missing  uint64 // bit n is set while greatest-n has not arrived
	started  bool

	lost          bool // an acknowledgement was lost or marked since the window began
	ackedInWindow int  // packets acknowledged since then
	cleanWindows  int  // windows in a row without a lost acknowledgement
}

// numDupAck is how many later packets show that one is lost (§5).
const numDupAck = 3

// arrived watches the peer's packets. Any that is lost is taken for an Ack (§6.1.1).
func (r *ackRatio) arrived(a ccid.Arrival) {
	if !r.started {
		r.started = true
		r.greatest = a.Seq
	}
	if ahead := a.Seq.Sub(r.greatest); ahead > 0 {
		ahead = min(ahead, 32)
		r.greatest = a.Seq
		r.missing = r.missing<<ahead | (1<<ahead - 2)
	} else {
		r.missing &^= 1 << -ahead
	}
	if bits.Len64(r.missing) > numDupAck || a.ECN == netio.CE && a.Type.IsNonData() {
		r.lost = true
		r.missing &= 1<<numDupAck - 1
	}
}

// acked adjusts the ratio once in each window of data (§6.1.2).
func (r *ackRatio) acked(packets, cwnd int) {
	r.ackedInWindow += packets
	if r.ackedInWindow < cwnd {
		return
	}
	r.ackedInWindow = 0
	r.cleanWindows++
	if r.lost {
		r.value *= 2
		r.lost = false
		r.cleanWindows = 0
	} else if r.value > 2 && r.cleanWindows*(r.value*r.value-r.value) >= cwnd {
		r.value--
		r.cleanWindows = 0
	}
}

// fit applies the constraints of §6.1.2. A window of one packet needs a ratio of
// one: Linux has no timer that would acknowledge a lone packet.
func (r *ackRatio) fit(cwnd int) {
	r.value = max(min(r.value, (cwnd+1)/2, 1<<16-1), min(cwnd, 2))
}
