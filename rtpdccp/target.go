package rtpdccp

import "time"

// observeInterval is how old a link's view of its connection may be.
const observeInterval = 5 * time.Millisecond

// observe refreshes the link's view of its connection.
func (l *link) observe(now time.Time) {
	if now.Sub(l.observedAt) < observeInterval {
		return
	}
	l.path, l.observedAt = l.conn.Stats(), now
	backlog := 0
	for _, st := range l.streams {
		backlog += st.out.queuedBytes
	}
	l.target.Observe(now, &l.path, l.elasticBytes, backlog)
}

// elastic reports whether the stream shares in the target. Audio that is bundled with
// video comes off the top instead.
func (st *Stream) elastic() bool {
	return st.media.Send != nil && !st.media.removed() && (st.media.Kind != "audio" || !st.link.sendsVideo)
}

// TargetBitrate returns what the stream's encoder should aim for now, in bits of payload a
// second. That is the allowed rate less headers, repairs and audio, and less again while a
// queue builds on the path. Video streams on one connection get equal shares. Ask before
// each frame.
func (st *Stream) TargetBitrate() float64 {
	st.session.mu.Lock()
	defer st.session.mu.Unlock()
	l, shares := st.link, 1
	l.observe(time.Now())
	for _, other := range l.streams {
		if other != st && other.out.mode != sendsNothing && other.elastic() {
			shares++
		}
	}
	return l.target.Target() / float64(shares)
}
