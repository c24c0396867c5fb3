package rtpdccp

import (
	"context"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/transport"
)

const (
	// maxHistory is half the sequence space, beyond which a number is ambiguous.
	maxHistory = 1 << 15
	// reportWait is how long a packet's fate is waited for. It spans two rounds of
	// RTCP at their slowest.
	reportWait = 3 * maxInterval
)

// history is what a stream has sent, by extended sequence number, for as long as it
// may need repair or its fate may change.
type history struct {
	packets ring.Ring[sentPacket]
	first   int64 // the number of the oldest
	open    int   // how many may still need repair
	cursor  int64 // none before this may

	lost, confirmed uint64
}

type sentPacket struct {
	slice                         // zero once it can need no repair
	at, resentAt                  time.Time
	wire                          uint16            // its sequence number on the wire
	outcome                       transport.Outcome // of the original
	awaitsRepair, confirmed, told bool              // told: some report on it is to come
}

func (h *history) end() int64 { return h.first + int64(h.packets.Len()) }

func (h *history) find(seq int64) *sentPacket {
	if seq < h.first || seq >= h.end() {
		return nil
	}
	return h.packets.At(int(seq - h.first))
}

// remember records a packet. Numbers that WriteRTP has skipped count as never sent.
func (st *Stream) remember(seq int64, p sentPacket) {
	h := &st.out.history
	if h.end() == 0 {
		h.first, h.cursor, st.out.reports.first = seq, seq, seq
	}
	for h.end() <= seq {
		if h.packets.Len() == maxHistory {
			st.retireOldest()
		}
		h.packets.Push(sentPacket{at: p.at, outcome: transport.Expired})
	}
	if slot := h.find(seq); slot != nil {
		*slot = p
		if p.unit != nil {
			h.open, h.cursor = h.open+1, min(h.cursor, seq)
		}
	}
}

// release ends the repair of a packet.
func (st *Stream) release(p *sentPacket) {
	if p.unit == nil {
		return
	}
	p.slice = slice{}
	if st.out.history.open--; st.drained() {
		st.session.changed.Broadcast()
		if st.session.closed || st.media.removed() || !st.link.idleSince.IsZero() {
			st.link.work.Broadcast()
		}
	}
}

// drained reports whether the stream has nothing left to send or to repair.
func (st *Stream) drained() bool { return st.out.queuedPackets == 0 && st.out.history.open == 0 }

// age gives up the packets that the receiver no longer waits for, and retires those whose
// fate is final. It returns when there will next be one to give up.
func (st *Stream) age(now time.Time) (next time.Time) {
	h, cfg := &st.out.history, &st.session.cfg
	for h.cursor = max(h.cursor, h.first); !cfg.Lossless && h.cursor < h.end(); h.cursor++ {
		if p := h.find(h.cursor); p.unit != nil {
			if until := p.at.Add(cfg.Latency); now.Before(until) {
				next = until
				break
			}
			st.release(p)
		}
	}
	for h.packets.Len() > 0 && h.packets.At(0).unit == nil && !now.Before(st.finalAt(h.packets.At(0))) {
		st.retireOldest()
	}
	return next
}

// finalAt returns when a packet's fate stands. One that seems lost may be only late.
func (st *Stream) finalAt(p *sentPacket) time.Time {
	switch {
	case arrived(p.outcome) || p.outcome == transport.Dropped:
		return p.at
	case p.outcome == transport.Unknown && p.told:
		return p.at.Add(reportWait)
	default:
		return p.at.Add(st.session.cfg.Latency)
	}
}

func arrived(o transport.Outcome) bool { return o == transport.Received || o == transport.Marked }

func (st *Stream) retireOldest() {
	h := &st.out.history
	st.release(h.packets.At(0))
	h.first++
	st.out.reports.add(h.packets.Pop().outcome)
}

// tag names a packet to the transport. A repair has its own SSRC, and the number of
// its original.
func tag(ssrc uint32, seq int64) uint64 { return uint64(ssrc)<<32 | uint64(uint32(seq)) }

// fateLoop turns the connection's Ack Vectors into the fates of RTP packets.
func (l *link) fateLoop() {
	s := l.session
	for fates := make([]transport.Fate, 32); ; {
		n, err := l.conn.ReadFates(context.Background(), fates)
		now := time.Now()
		s.mu.Lock()
		for _, f := range fates[:n] {
			s.settle(f.Tag, f.Outcome)
		}
		l.observe(now)
		for _, st := range l.streams {
			st.age(now)
		}
		if l.fatesEnded = err != nil; l.fatesEnded {
			l.wakeAll()
		}
		s.mu.Unlock()
		if err != nil {
			return
		}
	}
}

func (s *Session) settle(tag uint64, outcome transport.Outcome) {
	ssrc := uint32(tag >> 32)
	st := s.senders[ssrc&^1]
	if st == nil {
		return
	}
	h := &st.out.history
	seq := h.first + int64(int32(uint32(tag)-uint32(h.first)))
	p := h.find(seq)
	if p == nil {
		return
	}
	if ssrc == st.ssrc {
		h.setOutcome(p, outcome)
	}
	if arrived(outcome) {
		st.out.wire.arrived = max(st.out.wire.arrived, seq)
	}
	switch {
	case outcome == transport.Lost || outcome == transport.Dropped:
		st.queueRepair(seq, p)
	case arrived(outcome) && !s.cfg.Lossless:
		st.confirm(p)
	}
}

func (h *history) setOutcome(p *sentPacket, outcome transport.Outcome) {
	if p.outcome == transport.Lost {
		h.lost--
	}
	if p.outcome = outcome; outcome == transport.Lost {
		h.lost++
	}
}

// confirm takes the news that the peer has a packet.
func (st *Stream) confirm(p *sentPacket) {
	if !p.confirmed {
		p.confirmed = true
		st.out.history.confirmed++
	}
	st.release(p)
}
