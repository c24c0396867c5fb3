package core

import (
	"github.com/dccpmedia/dccpmedia/transport/internal/feature"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// sequences holds the variables of RFC 4340 §7.1.
type sequences struct {
	iss, isr, osr wire.Seq
	gss, gsr, gar wire.Seq
	hasOSR        bool

	recent uint64 // bit n is set if GSR-n has arrived

	// The packets in flight run from after max(GAR, idleAt) to GSS.
	idleAt   wire.Seq
	lastData wire.Seq
}

const (
	// firstWindow is the Sequence Window announced in the handshake, and
	// maxWindow the most that it grows to. The latter also bounds the history.
	firstWindow = 1024
	maxWindow   = 1 << 18
)

func (s *sequences) startSending(iss wire.Seq) {
	s.iss = iss
	s.gss = iss.Add(-1)
	s.gar = iss
	s.lastData = s.gss
}

func (s *sequences) startReceiving(isr wire.Seq) {
	s.isr = isr
	s.gsr = isr
}

// received updates GSR and reports whether seq is known to have come before.
func (s *sequences) received(seq wire.Seq) (duplicate bool) {
	if ahead := seq.Sub(s.gsr); ahead > 0 {
		s.gsr = seq
		s.recent <<= ahead
	}
	bit := uint64(1) << s.gsr.Sub(seq)
	duplicate = s.recent&bit != 0
	s.recent |= bit

	// The initial numbers must stop mattering before the space wraps (§7.5.1).
	if s.gsr.Sub(s.isr) > feature.MaxWindow {
		s.isr = s.gsr.Add(-feature.MaxWindow)
		s.osr = s.isr
	}
	if s.gss.Sub(s.iss) > feature.MaxWindow {
		s.iss = s.gss.Add(-feature.MaxWindow)
	}
	return duplicate
}

func later(a, b wire.Seq) wire.Seq {
	if a.After(b) {
		return a
	}
	return b
}

func (f *Flow) window(at feature.Location) int64 {
	return int64(f.features.Value(at, feature.SequenceWindow))
}

// seqWindow returns SWL and SWH (RFC 4340 §7.5.1).
func (f *Flow) seqWindow() (lo, hi wire.Seq) {
	w, s := f.window(feature.Remote), &f.seqs
	return later(s.gsr.Add(1-w/4), s.isr), s.gsr.Add((3*w + 3) / 4)
}

// ackValid reports whether ack lies between AWL and AWH.
func (f *Flow) ackValid(ack wire.Seq) bool {
	s := &f.seqs
	return ack.In(later(s.gss.Add(1-f.window(feature.Local)), s.iss), s.gss)
}

// dataOutstanding reports whether the newest datagram is still unacknowledged.
func (s *sequences) dataOutstanding() bool { return s.lastData.After(s.gar) }

// inFlight counts the unacknowledged packets, if any of them is a datagram.
func (s *sequences) inFlight() int64 {
	if !s.dataOutstanding() {
		return 0
	}
	return s.gss.Sub(later(s.gar, s.idleAt))
}

// windowFull reports whether one more datagram could fall outside the peer's
// window if all in flight were lost. The margin leaves room for Acks and Syncs.
func (f *Flow) windowFull() bool {
	const margin = 4
	return f.seqs.inFlight() >= 3*f.window(feature.Local)/4-margin
}

// growWindow keeps the Sequence Window at least five times the packets sent in
// a round trip (RFC 4340 §7.5.2). It leaps well beyond that, since in slow start
// the rate doubles again before the change is confirmed.
func (f *Flow) growWindow(perRoundTrip int64) {
	w := f.window(feature.Local)
	if 5*perRoundTrip > w && w < maxWindow && f.features.Settled(feature.Local, feature.SequenceWindow) {
		f.features.Announce(feature.SequenceWindow, uint64(min(16*perRoundTrip, maxWindow)))
	}
}
