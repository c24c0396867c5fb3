package rtpdccp

import (
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/ring"
)

// sdesMID is the SDES item that names a source's media section (RFC 9143 §15.1).
const sdesMID rtcp.SDESType = 15

// addMID names the section in a packet until the peer shows that it knows. It also
// corrects a MID that a forwarded packet brings from another session.
func (st *Stream) addMID(h *rtp.Header) {
	if m := st.media; !st.out.reported || m.extension(h, ExtensionMID) != nil {
		m.setExtension(h, ExtensionMID, []byte(m.MID))
	}
}

func (st *Stream) description() *rtcp.SourceDescription {
	d := rtcp.NewCNAMESourceDescription(st.ssrc, st.session.cname)
	if m := st.media; m.MID != "" && m.extensionID(ExtensionMID) != 0 {
		d.Chunks[0].Items = append(d.Chunks[0].Items, rtcp.SourceDescriptionItem{Type: sdesMID, Text: m.MID})
	}
	if st.out.repairs.packets > 0 {
		d.Chunks = append(d.Chunks, rtcp.SourceDescriptionChunk{Source: st.repairSSRC(), Items: d.Chunks[0].Items})
	}
	return d
}

func (l *link) receiveDescription(d *rtcp.SourceDescription) {
	for _, chunk := range d.Chunks {
		for _, item := range chunk.Items {
			if item.Type != sdesMID {
				continue
			}
			if src := l.source(chunk.Source); src != nil && src.mid == "" {
				src.mid = item.Text
				l.retryEarly()
			}
		}
	}
}

// bind finds the stream for a new source (RFC 9143 §9.2): the own stream of its
// section, or a new one if that already has a source. A source never moves to
// another section later.
func (l *link) bind(now time.Time, src *source, p *rtp.Packet) bool {
	var found *Stream
	for _, st := range l.streams {
		m := st.media
		if mid := m.extension(&p.Header, ExtensionMID); len(mid) > 0 {
			src.mid = string(mid)
		}
		named := src.mid != "" && m.extensionID(ExtensionMID) != 0
		if m.removed() || m.codec(now, p.PayloadType) == nil || named && src.mid != m.MID {
			continue
		}
		if found == nil {
			found = st
		} else if found.media != m {
			return false // the payload type alone cannot tell
		}
	}
	if found == nil || found.source != nil && len(l.streams) >= maxSources {
		return false
	}
	if found.source != nil {
		found = found.media.addStream()
		found.budget, found.unaccepted = &l.further, true
		l.session.arrivals = append(l.session.arrivals, found)
		l.session.changed.Broadcast()
	}
	found.source, src.stream = src, found
	return true
}

// earlyPackets keeps the newest packets that no stream took. Their MID may be still
// to come, or the answer that adds their section.
type earlyPackets struct {
	held ring.Ring[heldPacket]
	size int
}

const maxEarly = 1 << 20

func (e *earlyPackets) add(now time.Time, p *rtp.Packet) {
	held := heldPacket{since: now, Packet: p}
	e.held.Push(held)
	for e.size += held.cost(); e.size > maxEarly; {
		e.pop()
	}
}

func (e *earlyPackets) pop() heldPacket {
	p := e.held.Pop()
	e.size -= p.cost()
	return p
}

func (l *link) retryEarly() {
	for range l.early.held.Len() {
		switch p := l.early.pop(); {
		case time.Since(p.since) > l.session.cfg.Linger:
		case l.deliver(p.since, p.Packet):
			l.dropped--
		default:
			l.early.add(p.since, p.Packet)
		}
	}
}
