package rtpdccp

import (
	"bytes"
	"errors"
	"io"
	"time"

	"github.com/pion/rtp"
)

// maxIncoming is the largest packet that a link reads: one in a jumbo frame.
const maxIncoming = 9216

func (l lane) readLoop() {
	buf := make([]byte, maxIncoming)
	for {
		n, err := l.Read(buf)
		l.session.mu.Lock()
		switch {
		case errors.Is(err, io.ErrShortBuffer):
			l.dropped++
		case err != nil:
			l.laneEnded(err)
			l.session.mu.Unlock()
			if !orderly(err) {
				l.abort()
			}
			_ = l.Close() // only to release it
			return
		case n > 0 && !l.receive(time.Now(), buf[:n]): // an empty one is a keepalive
			l.dropped++
		}
		l.session.mu.Unlock()
	}
}

// receive reports whether b was a packet of this session.
func (l lane) receive(now time.Time, b []byte) bool {
	const version = 2
	if len(b) < 2 || b[0]>>6 != version {
		return false
	}
	if b[1] >= 192 && b[1] <= 223 { // RFC 5761 §4
		return l.carriesRTCP && l.receiveRTCP(now, b)
	}
	var p rtp.Packet
	if !l.carriesRTP || p.Unmarshal(bytes.Clone(b)) != nil {
		return false
	}
	l.reports.mediaBytes += len(b)
	if l.deliver(now, &p) {
		return true
	}
	l.early.add(now, &p)
	return false
}

// deliver reports whether a stream took the packet.
func (l *link) deliver(now time.Time, p *rtp.Packet) bool {
	src := l.source(p.SSRC)
	if src == nil || src.stream == nil && !l.bind(now, src, p) {
		return false
	}
	codec := src.stream.media.codec(now, p.PayloadType)
	if codec == nil {
		return false
	}
	src.receive(now, p, codec.ClockRate, l.session.cfg.QueueSize)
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
