package core

import (
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/ackvec"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// This file reads the peer's Ack Vectors: for the CCID, for the application, and to
// learn which of this end's own vectors have arrived.

// Fate is what became of a datagram.
type Fate uint8

// The fates.
const (
	Unknown Fate = iota
	Received
	Marked
	Lost
	Dropped
)

// A lost packet is remembered this long, in case it was only late. At most maxMissing are.
const (
	missingRoundTrips = 4
	minMissingTime    = time.Second
	maxMissing        = 1 << 14
)

// reorderWait is how long after a round trip a packet that another has overtaken may still arrive.
const reorderWait = 25 * time.Millisecond

// stateRun is one run of a decoded vector.
type stateRun struct {
	ackvec.Span
	state ackvec.State
}

func (f *Flow) reportFate(p *sentPacket, fate Fate) {
	if p.tag != 0 && (fate != Lost || !p.overdue) {
		f.cfg.OnFate(p.tag, fate, p.at)
	}
}

func fateOf(p *sentPacket, state ackvec.State) Fate {
	switch {
	case state == ackvec.Missing:
		return Lost
	case p.dropped:
		return Dropped
	case state == ackvec.Marked:
		return Marked
	default:
		return Received
	}
}

// settle gives a datagram its first fate.
func (f *Flow) settle(now time.Time, seq wire.Seq, p *sentPacket, state ackvec.State) {
	p.pending = false
	f.unsettled--
	switch state {
	case ackvec.Missing:
		f.counters.Lost++
	case ackvec.Marked:
		f.counters.Marked++
	}
	f.tx.Settled(now, seq, state)
	f.reportFate(p, fateOf(p, state))
}

// arrived takes the news that the peer has a packet.
func (f *Flow) arrived(now time.Time, p *sentPacket) {
	if p.hasVector {
		p.hasVector = false
		f.arrivals.Clear(p.vector)
	}
	f.mtu.confirm(now, int(p.size))
}

// readDrops takes a packet's Data Dropped options, before its Ack Vector. They repeat what
// earlier ones said, but any block may also have news of a packet that came late.
func (f *Flow) readDrops(ack wire.Seq, blocks []byte) {
	for span, drop := range ackvec.Drops(ack, blocks) {
		if drop == ackvec.Delivered {
			continue
		}
		for seq := span.Hi; !seq.Before(span.Lo); seq = seq.Add(-1) {
			if !f.sent.markDropped(seq) {
				continue
			}
			f.counters.Dropped++
			if drop == ackvec.BufferFull || drop == ackvec.NotListening {
				f.ack.Dropped++
			}
			f.ack.Corrupt = f.ack.Corrupt || drop >= ackvec.Corrupt
		}
	}
}

// readVector takes a packet's Ack Vector options, joined.
func (f *Flow) readVector(now time.Time, ack wire.Seq, vector []byte) {
	runs := f.runs[:0]
	for span, state := range ackvec.States(ack, vector) {
		runs = append(runs, stateRun{span, state})
	}
	f.runs = runs
	if runs[len(runs)-1].Lo.Before(f.seqs.iss) {
		return // it reports packets that were never sent (RFC 4340 §11.4)
	}
	slices.Reverse(runs)
	f.ack.Vector = true

	// stateOf must be asked about rising numbers.
	stateOf := func(seq wire.Seq) ackvec.State {
		for len(runs) > 0 && runs[0].Hi.Before(seq) {
			runs = runs[1:]
		}
		if len(runs) == 0 || seq.Before(runs[0].Lo) {
			return ackvec.Missing
		}
		return runs[0].state
	}
	h := &f.sent
	for i := range h.missing.Len() {
		if missed := h.missing.At(i); missed.pending || missed.lost {
			f.reviseMissing(now, missed, stateOf(missed.seq))
		}
	}
	for h.reported.Before(ack) {
		h.reported = h.reported.Add(1)
		p, state := h.find(h.reported), stateOf(h.reported)
		if state != ackvec.Missing {
			h.arrived = [3]wire.Seq{h.reported, h.arrived[0], h.arrived[1]}
			f.arrived(now, p)
		}
		if p.pending && state != ackvec.Missing {
			f.settle(now, h.reported, p, state)
		} else if p.pending {
			h.missing.Push(missingPacket{sentPacket: *p, seq: h.reported})
			p.pending = false
		}
	}
	f.declareLosses(now)
}

// reviseMissing takes what a later Ack Vector says of a packet that was missing.
func (f *Flow) reviseMissing(now time.Time, h *missingPacket, state ackvec.State) {
	switch {
	case state == ackvec.Missing:
	case h.pending:
		f.settle(now, h.seq, &h.sentPacket, state)
	default: // it was called lost too soon
		h.lost = false
		f.counters.Lost--
		if h.writtenOff {
			f.counters.WrittenOff--
		}
		f.reportFate(&h.sentPacket, fateOf(&h.sentPacket, state))
	}
}

// declareLosses calls a packet lost once three later ones have arrived (RFC 4341 §5),
// or one that left a quarter of a round trip after it. A CCID that is acknowledged
// promptly need not wait for those if the sender has paused: see reorderWait.
func (f *Flow) declareLosses(now time.Time) {
	h := &f.sent
	if h.missing.Len() == 0 {
		return
	}
	rtt := f.roundTrip(now)
	_, isPrompt := f.tx.(ccid.DelaySender)
	for i := range h.missing.Len() {
		missed := h.missing.At(i)
		if !missed.pending {
			continue
		}
		overtaken := missed.seq.Before(h.arrived[2]) || f.ack.SentAt.Sub(missed.at) >= rtt/4
		isOverdue := isPrompt && now.Sub(missed.at) >= rtt+reorderWait
		if overtaken || isOverdue || h.missing.Len()-i > maxMissing {
			missed.lost = true
			f.settle(now, missed.seq, &missed.sentPacket, ackvec.Missing)
		}
	}
	for h.missing.Len() > 0 {
		oldest := h.missing.At(0)
		mayYetArrive := oldest.lost && now.Sub(oldest.at) < max(missingRoundTrips*rtt, minMissingTime)
		if oldest.pending || mayYetArrive && h.missing.Len() <= maxMissing {
			return
		}
		h.missing.Pop()
	}
}

// abandonFates ends the wait of the datagrams that will now never be reported on.
func (f *Flow) abandonFates() {
	h := &f.sent
	for h.missing.Len() > 0 {
		if missed := h.missing.Pop(); missed.pending {
			f.reportFate(&missed.sentPacket, Unknown)
		}
	}
	for i := range h.packets.Len() {
		if p := h.packets.At(i); p.pending {
			p.pending = false
			f.reportFate(p, Unknown)
		}
	}
	f.unsettled = 0
}
