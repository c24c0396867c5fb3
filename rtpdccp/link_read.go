package rtpdccp

import (
	"bytes"
	"errors"
	"io"
	"time"

	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/wake"
)

// maxIncoming is the largest packet that a link reads: one in a jumbo frame.
const maxIncoming = 9216

func (l lane) readLoop() {
	buf := make([]byte, maxIncoming)
	for {
		n, err := l.Read(buf)
		if chain := l.session.chain; chain != nil && err == nil && isRTCP(buf[:n]) {
			chain.readRTCP(buf[:n])
		}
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
		if l.carriesRTP {
			l.awaitReader()
		}
		l.session.mu.Unlock()
	}
}

// isRTCP follows RFC 5761 §4.
func isRTCP(b []byte) bool { return len(b) >= 2 && b[1] >= 192 && b[1] <= 223 }

// receive reports whether b was a packet of this session.
func (l lane) receive(now time.Time, b []byte) bool {
	const version = 2
	if len(b) < 2 || b[0]>>6 != version {
		return false
	}
	if isRTCP(b) {
		return l.carriesRTCP && l.receiveRTCP(now, b)
	}
	var p rtp.Packet
	if !l.carriesRTP || p.Unmarshal(bytes.Clone(b)) != nil {
		return false
	}
	if len(b)-len(p.Payload) > packetCost { // what is kept of it must not pin the rest
		p.Header, p.Payload = p.Header.Clone(), bytes.Clone(p.Payload)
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
	if src == nil {
		return false
	}
	if src.stream == nil && (src.original != nil || !l.bind(now, src, p)) {
		return l.deliverRepair(now, src, p)
	}
	codec := src.stream.media.codec(now, p.PayloadType)
	if codec == nil {
		return false
	}
	src.stream.take(now, p, codec, false)
	return true
}

// take gives the stream a packet of its source.
func (st *Stream) take(now time.Time, p *rtp.Packet, codec *Codec, repair bool) {
	s, src := st.session, st.source
	seq, ok := src.number(now, p.SequenceNumber, !repair && !s.cfg.Lossless)
	if !ok {
		return
	}
	if !repair {
		src.count(now, p, seq, codec.ClockRate)
	}
	limit := s.cfg.QueueSize
	if s.cfg.Lossless {
		limit = int(s.window()) * (maxIncoming + packetCost) // the window is the bound
	}
	held := heldPacket{seq: seq, since: now, Packet: p}
	room, _ := st.room()
	// An accepted stream can always take the packet that its reader waits for.
	awaited := !st.unaccepted && (src.buffer.size == 0 || src.buffer.started && seq == src.buffer.next)
	fits := awaited || held.cost() <= room
	if st.onHold && now.Sub(st.quietSince) >= s.cfg.Latency {
		st.endHold()
	}
	st.quietSince = now
	fresh := fits && src.buffer.insert(held, limit)
	if fresh && repair {
		src.repaired++
	}
	src.holes.limit = min(max(len(src.holes.list)+room/holeCost, minHoles), maxHoles)
	if s.cfg.Lossless && st.unaccepted {
		src.holes.limit = minWindow
	} else if s.cfg.Lossless {
		src.holes.limit = int(s.window())
	}
	if !fits && s.cfg.Lossless {
		src.holes.miss(now, seq) // so that it is asked for again
		st.noticeHoles(now)
	} else if src.holes.add(now, seq, repair) {
		st.noticeHoles(now)
	}
	st.missStart(now)
	st.account()
	// A needless repair is the sender asking whether its last packet came.
	if st.sendsLossRLE() && (repair && !fresh || src.holes.unreported()%(maxReported/2) == maxReported/2-1) {
		st.scheduleFeedback(now)
	}
	if st.readable.Broadcast(); src.buffer.size > limit/4*3 && (st.reading || now.Sub(st.readAt) < readerPatience) {
		st.link.awaited = st
	}
}

// endHold has the next packet taken as if it followed a gap.
func (st *Stream) endHold() {
	st.onHold = false
	if src := st.source; src != nil {
		src.buffer.breakAt = src.holes.end
	}
}

// readerPatience is how long a reader that has fallen behind may hold up its connection.
const readerPatience = 50 * time.Millisecond

// awaitReader leaves packets with the transport for a moment. That slows the sender down,
// where dropping them here would tell it nothing.
func (l *link) awaitReader() {
	if st := l.awaited; st != nil {
		wake.WaitUntil(&l.room, time.Now().Add(readerPatience))
		l.awaited = nil
	}
}

// missStart notices if the source's first packets are missing.
func (st *Stream) missStart(now time.Time) {
	src := st.source
	if start := src.report.start; start != nil && !src.knowsStart {
		if src.knowsStart = true; src.holes.reachBack(now, extend(start.firstSeq, src.holes.begin)) {
			st.noticeHoles(now)
		}
	}
}

// source returns the record of an SSRC, or nil if there are too many.
func (l *link) source(ssrc uint32) *source {
	if l.sources[ssrc] == nil && len(l.sources) < 2*maxSources { // each may have repairs
		l.sources[ssrc] = &source{ssrc: ssrc}
	}
	return l.sources[ssrc]
}
