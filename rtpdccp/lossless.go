package rtpdccp

import (
	"encoding/binary"
	"time"

	"github.com/pion/rtcp"
)

// In a lossless session the receiver says what its application has read, and how much
// more it has room for. An Ack Vector can say neither. The receipt is an APP packet:
//
//	SSRC of the source (4)   packets read (4)   window in packets (4)
const receiptName = "DMOK"

const (
	// minWindow is what may be sent before the first receipt.
	minWindow = 256
	// A receipt goes at once when this part of the window has been read, and otherwise
	// after receiptDelay. The last is repeated, in case it is lost.
	windowParts    = 8
	receiptDelay   = 50 * time.Millisecond
	receiptRepeats = 4
)

// receipts is the state of both directions of a lossless stream.
type receipts struct {
	confirmed, window int64 // from the peer, in packets

	told    int64 // what the peer has been told is read
	repeats int
}

func (s *Session) window() int64 {
	return int64(min(max(s.cfg.QueueSize/(maxPayload+packetCost), minWindow), maxHistory-1))
}

// blocked reports whether the receiver has no room for another packet.
func (st *Stream) blocked() bool {
	return st.session.cfg.Lossless && int64(st.out.packets)-st.receipts.confirmed >= max(st.receipts.window, minWindow)
}

// noteRead follows each packet that the application reads.
func (st *Stream) noteRead(now time.Time) {
	if b := &st.source.buffer; b.next-b.first-st.receipts.told < st.session.window()/windowParts {
		now = now.Add(receiptDelay)
	}
	st.scheduleFeedback(now)
}

func (st *Stream) appendReceipt(now time.Time, packets []rtcp.Packet) []rtcp.Packet {
	r, b := &st.receipts, &st.source.buffer
	if !b.intact || b.skipped > 0 {
		return packets
	}
	if read := b.next - b.first; read != r.told {
		r.told, r.repeats = read, receiptRepeats
	}
	if r.repeats > 0 {
		r.repeats--
		st.scheduleFeedback(now.Add(2 * receiptDelay))
	}
	var data []byte
	for _, field := range []int64{int64(st.source.ssrc), r.told, st.session.window()} {
		data = binary.BigEndian.AppendUint32(data, uint32(field))
	}
	return append(packets, &rtcp.ApplicationDefined{SSRC: st.ssrc, Name: receiptName, Data: data})
}

func (l *link) receiveReceipt(now time.Time, p *rtcp.ApplicationDefined) {
	if p.SubType != 0 || len(p.Data) < 12 || !l.session.cfg.Lossless {
		return
	}
	st := l.session.senders[binary.BigEndian.Uint32(p.Data)]
	if st == nil {
		return
	}
	r, h := &st.receipts, &st.out.history
	more := int64(binary.BigEndian.Uint32(p.Data[4:]) - uint32(r.confirmed))
	if more > int64(h.open) {
		return // an old receipt, or one for packets that were never sent
	}
	for range more {
		st.confirm(h.find(h.end() - int64(h.open)))
	}
	r.confirmed, r.window = r.confirmed+more, min(int64(binary.BigEndian.Uint32(p.Data[8:])), maxHistory-1)
	if more > 0 {
		l.session.progressAt = now
	}
	st.age(now)
	st.link.work.Broadcast()
}
