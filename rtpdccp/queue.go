package rtpdccp

import (
	"slices"
	"time"

	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/transport"
)

// unit is what one call queued: a frame, or one packet.
type unit struct {
	serial   uint64
	head     rtp.Header
	payloads [][]byte  // those that are left
	single   [1][]byte // room for the payloads of a packet
	size     int       // of them all
	// lastOnly is how many of the header's extensions, from the end, go only in the
	// last packet.
	lastOnly int
	seq      int64 // of a packet from WriteRTP, extended

	due             time.Time // when it was written, or its PTS if that is later
	key, disposable bool
	repairType      uint8
}

// slice is one packet of a unit.
type slice struct {
	unit    *unit
	payload []byte
	last    bool
}

func (s *slice) header() rtp.Header {
	header := s.unit.head
	if !s.last {
		header.Marker = false
		header.Extensions = header.Extensions[:len(header.Extensions)-s.unit.lastOnly]
		header.Extension = len(header.Extensions) > 0
	}
	return header
}

func (st *Stream) enqueue(now time.Time, mode sendMode, u *unit) {
	l, out, codec := st.link, &st.out, st.media.Send
	if out.mode == sendsNothing {
		out.mode, out.first = mode, uint16(out.next)
		st.reporter.owed = true // the first report precedes the media
		l.reports.hurry(now)
	}
	l.sendsVideo = l.sendsVideo || st.media.Kind != "audio"
	l.serial++
	u.head.Version, u.head.SSRC, u.head.PayloadType = 2, st.ssrc, codec.PayloadType
	u.serial, u.repairType = l.serial, codec.RepairType
	for _, p := range u.payloads {
		u.size += len(p)
	}
	if u.key {
		out.shedder.keys++
	}
	out.queue.Push(u)
	out.queuedBytes += u.size
	out.queuedPackets += len(u.payloads)
	l.queued += len(u.payloads)
	st.shed(now) // here too, since a stalled link takes nothing
	l.work.Broadcast()
}

// unqueue accounts for packets that have left the queue.
func (st *Stream) unqueue(packets, size int) {
	l, out := st.link, &st.out
	out.queuedBytes -= size
	out.queuedPackets -= packets
	l.queued -= packets
	if out.queuedPackets == 0 && l.rtcp != nil {
		l.work.Broadcast() // a BYE may have waited for this
	}
	st.session.changed.Broadcast()
}

// hasNew reports whether a packet may be sent for the first time.
func (st *Stream) hasNew() bool { return st.out.queuedPackets > 0 && !st.blocked() }

// front returns the unit of the next new packet.
func (out *sender) front() *unit {
	if out.current != nil {
		return out.current
	}
	return *out.queue.At(0)
}

// appendNew takes the oldest queued packet.
func (st *Stream) appendNew(now time.Time, b []byte) (outgoing, error) {
	l, out := st.link, &st.out
	if out.current == nil {
		out.current = st.dequeue(false)
	}
	u := out.current
	s := slice{u, u.payloads[0], len(u.payloads) == 1}
	if u.payloads = u.payloads[1:]; s.last {
		out.current = nil
		if out.shedder.began.IsZero() {
			out.shedder.began = now
		}
	}
	header, seq := s.header(), u.seq
	if out.mode == sendsFrames {
		seq = out.next
		out.next++
		if s.last {
			out.frames++
		}
	}
	var shortened bool
	if header.SequenceNumber, shortened = out.wire.assign(seq); shortened {
		st.reporter.owed = true
		l.reports.hurry(now)
	}
	out.packets++
	out.bytes += uint64(len(s.payload))
	if st.elastic() {
		l.elasticBytes += uint64(len(s.payload))
	}

	p := sentPacket{at: now, wire: header.SequenceNumber, told: l.path.AckVectors || st.media.Feedback&FeedbackLossRLE != 0}
	if u.repairType != 0 && (l.path.AckVectors || st.media.Feedback&FeedbackNACK != 0 || st.session.cfg.Lossless) {
		p.slice = s
	}
	st.remember(seq, p)
	st.unqueue(1, len(s.payload))
	b, err := appendHeader(b, &header)
	return outgoing{append(b, s.payload...), transport.SendOptions{Tag: tag(st.ssrc, seq)}, st}, err
}

func appendHeader(b []byte, header *rtp.Header) ([]byte, error) {
	b = slices.Grow(b, header.MarshalSize())
	n, err := header.MarshalTo(b[:cap(b)])
	return b[:n], err
}
