package rtpdccp

import (
	"encoding/binary"
	"fmt"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"
)

// extend returns the number nearest to ref whose low 16 bits are seq.
func extend(seq uint16, ref int64) int64 { return ref + int64(int16(seq-uint16(ref))) }

const seqWindowSize = 1024

// seqWindow extends the sequence numbers that WriteRTP is given, and refuses one that is used.
type seqWindow struct {
	started   bool
	highest   int64
	timestamp uint32 // the latest of any packet
	used      [seqWindowSize / 64]uint64

	held    bool  // there has been a hold since the last packet
	refused int64 // the number of the last packet, if it was refused, and else zero
}

func (w *seqWindow) bit(n int64) (word *uint64, mask uint64) {
	i := uint64(n) % seqWindowSize
	return &w.used[i/64], 1 << (i % 64)
}

func (w *seqWindow) add(h *rtp.Header) (int64, error) {
	if !w.started {
		w.started, w.highest, w.timestamp = true, 1<<16+int64(h.SequenceNumber), h.Timestamp
	}
	n := extend(h.SequenceNumber, w.highest)
	word, mask := w.bit(n)
	farBehind := w.highest-n >= seqWindowSize
	repeated := n <= w.highest && *word&mask != 0
	later := int32(h.Timestamp-w.timestamp) > 0
	followsRefused := n == w.refused+1
	switch {
	case n <= w.highest && w.held, farBehind && (later || followsRefused), repeated && later && followsRefused:
		n += 1 << 16 // the numbers ran on by more than half their range
	case farBehind || repeated:
		w.refused = n
		return 0, fmt.Errorf("rtpdccp: sequence number %d is used, or over %d behind the newest", h.SequenceNumber, seqWindowSize)
	}
	for stale := max(w.highest+1, n-seqWindowSize+1); stale <= n; stale++ {
		word, mask := w.bit(stale)
		*word &^= mask
	}
	*word |= mask
	if later || n-w.highest >= seqWindowSize {
		w.timestamp = h.Timestamp
	}
	w.highest, w.held, w.refused = max(w.highest, n), false, 0
	return n, nil
}

const (
	// maxLead is how far a number on the wire may be beyond the last that is known to have arrived, when
	// it follows a gap. SRTP's receiver loses count at 2^15 (RFC 3711 §3.3.1). The rest of that is left for
	// packets that are sent and lost.
	maxLead = 1 << 14
	// minShortened is the least gap that is worth shortening.
	minShortened = 256
)

// wireNumbers shortens the gaps that would carry the numbers on the wire out of a receiver's reach.
type wireNumbers struct {
	started       bool
	last, arrived int64 // the highest number sent, and the highest known to have arrived
	from, skipped int64 // from this number on, the wire's numbers are lower by skipped
}

// assign returns the wire's number for a packet that is about to leave, and whether it shortened a gap.
func (w *wireNumbers) assign(seq int64) (wire uint16, shortened bool) {
	if !w.started {
		w.started, w.last, w.arrived = true, seq, seq
	}
	if gap := seq - w.last - 1; gap >= minShortened && seq-w.arrived > maxLead {
		shortened = true
		w.from = seq
		w.skipped += gap - 1 // one number stays missing, for the receiver to see that there is a gap
	}
	w.last = max(w.last, seq)
	return uint16(seq - w.skipped), shortened
}

// number is the reverse of assign. It fails for a packet from before the last shortened gap.
func (w *wireNumbers) number(wire uint16) (seq int64, ok bool) {
	seq = extend(wire+uint16(w.skipped), w.last)
	return seq, w.skipped == 0 || seq >= w.from
}

// skip is this project's APP packet that tells the receiver of the shortened gaps.
//
//	first sequence number after the last of them (2)   zero (2)   numbers left out in all (4)
type skip struct {
	from  uint16
	total uint32
}

const skipName = "DMSK"

func (w *wireNumbers) packet(ssrc uint32) *rtcp.ApplicationDefined {
	data := binary.BigEndian.AppendUint32(nil, uint32(uint16(w.from-w.skipped))<<16)
	return &rtcp.ApplicationDefined{SSRC: ssrc, Name: skipName, Data: binary.BigEndian.AppendUint32(data, uint32(w.skipped))}
}

// skips gives a source's packets back the numbers that they were written with.
type skips struct {
	pending []skip
	total   uint32
}

func (s *skips) hear(p *rtcp.ApplicationDefined) {
	const maxPending = 16
	if p.SubType != 0 || len(p.Data) < 8 {
		return
	}
	next, known := skip{binary.BigEndian.Uint16(p.Data), binary.BigEndian.Uint32(p.Data[4:])}, s.total
	if len(s.pending) > 0 {
		known = s.pending[len(s.pending)-1].total
	}
	if int32(next.total-known) > 0 {
		s.pending = append(s.pending[max(len(s.pending)+1-maxPending, 0):], next)
	}
}

// restore takes packets in order.
func (s *skips) restore(p *rtp.Packet) {
	for len(s.pending) > 0 && int16(p.SequenceNumber-s.pending[0].from) >= 0 {
		s.total, s.pending = s.pending[0].total, s.pending[1:]
	}
	p.SequenceNumber += uint16(s.total)
}
