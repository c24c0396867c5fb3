package rtpdccp

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/pion/rtp"
)

// maxIncoming is the largest packet that a link reads: one in a jumbo frame.
const maxIncoming = 9216

func (l *link) readLoop() {
	buf := make([]byte, maxIncoming)
	for {
		n, err := l.conn.Read(buf)
		l.session.mu.Lock()
		switch {
		case errors.Is(err, io.ErrShortBuffer):
			l.dropped++
		case err != nil:
			l.end(err)
			l.session.mu.Unlock()
			_ = l.conn.Close() // only to release it
			return
		case n > 0 && !l.receive(time.Now(), buf[:n]): // an empty one is a keepalive
			l.dropped++
		}
		l.session.mu.Unlock()
	}
}

// receive reports whether b was a packet of this session.
func (l *link) receive(now time.Time, b []byte) bool {
	const version = 2
	if len(b) < 2 || b[0]>>6 != version {
		return false
	}
	if b[1] >= 192 && b[1] <= 223 { // RFC 5761 §4
		return l.receiveRTCP(now, b)
	}
	var p rtp.Packet
	if p.Unmarshal(bytes.Clone(b)) != nil {
		return false
	}
	src := l.source(p.SSRC)
	if src == nil || src.stream == nil && !l.bind(src, &p) {
		return false
	}
	codec := src.stream.media.codec(p.PayloadType)
	if codec == nil {
		return false
	}
	l.reports.mediaBytes += len(b)
	src.receive(now, &p, codec.ClockRate, l.session.cfg.QueueSize)
	src.stream.readable.Broadcast()
	return true
}

// source returns the record of an SSRC, or nil if there are too many.
func (l *link) source(ssrc uint32) *source {
	if l.sources[ssrc] == nil && len(l.sources) < maxSources {
		l.sources[ssrc] = &source{ssrc: ssrc}
	}
	return l.sources[ssrc]
}

// bind finds the stream for a new source by its first packet: its section's own,
// or a new one if that already has a source.
func (l *link) bind(src *source, p *rtp.Packet) bool {
	i := slices.IndexFunc(l.streams, func(st *Stream) bool { return st.media.codec(p.PayloadType) != nil })
	if i < 0 {
		return false
	}
	st := l.streams[i]
	if st.source != nil {
		st = l.addStream(st.media)
		l.session.arrivals = append(l.session.arrivals, st)
		l.session.changed.Broadcast()
	}
	st.source, src.stream = src, st
	return true
}

func (m *Media) codec(payloadType uint8) *Codec {
	for i := range m.Receive {
		if m.Receive[i].PayloadType == payloadType {
			return &m.Receive[i]
		}
	}
	return nil
}
