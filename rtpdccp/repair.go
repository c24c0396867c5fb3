package rtpdccp

import (
	"encoding/binary"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/transport"
)

// repairHeaderLen is the original sequence number that opens a repair's payload
// (RFC 4588 §4).
const repairHeaderLen = 2

// repairer is a stream's retransmission stream.
type repairer struct {
	queue          ring.Ring[int64] // sequence numbers in the history
	next           uint16
	packets, bytes uint64
}

// repairSSRC is next to the stream's own, which is even. With Ack Vectors there are no
// requests by which the receiver could pair the two (RFC 4588 §5.3).
func (st *Stream) repairSSRC() uint32 { return st.ssrc | 1 }

func (st *Stream) queueRepair(seq int64, p *sentPacket) {
	if p.unit != nil && !p.awaitsRepair {
		p.awaitsRepair = true
		st.out.repairs.queue.Push(seq)
		st.link.work.Broadcast()
	}
}

// hasRepair forgets the repairs that are no longer wanted, and reports whether any is left.
func (st *Stream) hasRepair() bool {
	for queue := &st.out.repairs.queue; queue.Len() > 0; queue.Pop() {
		if p := st.out.history.find(*queue.At(0)); p != nil && p.unit != nil {
			return true
		}
	}
	return false
}

// appendRepair follows hasRepair.
func (st *Stream) appendRepair(now time.Time, b []byte) (outgoing, error) {
	r := &st.out.repairs
	seq := r.queue.Pop()
	p := st.out.history.find(seq)
	p.awaitsRepair, p.resentAt = false, now

	header := p.header()
	header.SSRC, header.PayloadType, header.SequenceNumber = st.repairSSRC(), p.unit.repairType, r.next
	r.next++
	r.packets++
	r.bytes += uint64(repairHeaderLen + len(p.payload))
	options := transport.SendOptions{Tag: tag(header.SSRC, seq)}
	if cfg := &st.session.cfg; !cfg.Lossless {
		options.Deadline = p.at.Add(cfg.Latency)
	}
	b, err := appendHeader(b, &header)
	return outgoing{data: append(binary.BigEndian.AppendUint16(b, p.wire), p.payload...), SendOptions: options}, err
}

// receiveNACK ignores a request that may have crossed the repair.
func (l *link) receiveNACK(now time.Time, nack *rtcp.TransportLayerNack) {
	st := l.session.senders[nack.MediaSSRC]
	if st == nil {
		return
	}
	h := &st.out.history
	for _, pair := range nack.Nacks {
		for number := range pair.Range {
			seq, known := st.out.wire.number(number)
			if p := h.find(seq); known && p != nil && now.Sub(p.resentAt) > l.path.LatestRTT {
				st.queueRepair(seq, p)
			}
		}
	}
}

// probeTail repeats the last packet when a stream without Ack Vectors falls silent, since
// the receiver can only miss a packet that another follows. It returns when it is next due.
func (st *Stream) probeTail(now time.Time) time.Time {
	h, path := &st.out.history, &st.link.path
	if path.AckVectors || h.open == 0 || st.hasNew() {
		return time.Time{}
	}
	p := h.find(h.end() - 1)
	if p.unit == nil || p.awaitsRepair {
		return time.Time{}
	}
	const silence = 120 * time.Millisecond // longer than between the frames of most video
	due := p.at.Add(silence)
	if !p.resentAt.IsZero() {
		due = p.resentAt.Add(max(silence, 2*path.RTT, min(p.resentAt.Sub(p.at)/2, maxInterval)))
	}
	if now.Before(due) {
		return due
	}
	st.queueRepair(h.end()-1, p)
	return time.Time{}
}

// deliverRepair reports whether p was a repair of one of the link's streams.
func (l *link) deliverRepair(now time.Time, repairs *source, p *rtp.Packet) bool {
	var codec *Codec
	for i := 0; codec == nil && i < len(l.streams); i++ {
		codec = l.streams[i].media.repairedCodec(now, p.PayloadType)
	}
	if codec == nil {
		return false
	}
	if len(p.Payload) < repairHeaderLen {
		return true // padding
	}
	original := *p
	original.PayloadType, original.SequenceNumber = codec.PayloadType, binary.BigEndian.Uint16(p.Payload)
	original.Payload, original.Padding, original.Header.PaddingSize = p.Payload[repairHeaderLen:], false, 0
	if repairs.original == nil {
		repairs.original = l.originalOf(now, &original)
	}
	src := repairs.original
	if src == nil || src.stream == nil && !l.bind(now, src, &original) {
		return false
	}
	original.SSRC, src.repairs = src.ssrc, repairs
	repairs.count(now, p, extend(p.SequenceNumber, repairs.highest), codec.ClockRate)
	src.stream.take(now, &original, codec, true)
	return true
}

// originalOf finds the source that a repair belongs to: the SSRC before its own, or
// else the only one that is missing the packet.
func (l *link) originalOf(now time.Time, p *rtp.Packet) (found *source) {
	fits := func(src *source) bool { return src.stream != nil && src.stream.media.codec(now, p.PayloadType) != nil }
	if src := l.sources[p.SSRC-1]; p.SSRC&1 == 1 && src != nil && src.original == nil && (src.stream == nil || fits(src)) {
		return src
	}
	for _, src := range l.sources {
		if _, missing := src.holes.find(extend(p.SequenceNumber, src.holes.end)); missing && fits(src) {
			if found != nil {
				return nil
			}
			found = src
		}
	}
	return found
}
