package rtpdccp

import (
	"context"
	"errors"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/wake"
	"github.com/dccpmedia/dccpmedia/transport"
)

// writeLoop picks, numbers and writes each packet only when the transport is ready
// for it. So the most urgent goes first, reports carry the true time, and packets
// are protected in the order that they leave.
func (l *link) writeLoop() {
	buf := make([]byte, 0, 1500)
	var err error
	for err == nil && l.awaitWork() {
		if err = l.conn.WaitWritable(context.Background()); err != nil {
			break
		}
		if buf, err = l.nextPacket(time.Now(), buf[:0]); err == nil && len(buf) > 0 {
			_, err = l.conn.Write(buf)
		}
		// The path may have shrunk since the packet was queued. It counts as lost.
		if _, tooBig := errors.AsType[*transport.SizeError](err); tooBig {
			l.session.log.Warnf("RTP packet dropped: %v", err)
			err = nil
		}
	}

	if err == nil {
		err = l.conn.Close()
	}
	// After the peer's close the read loop still has data to take, and ends the
	// link itself.
	if err != nil && !errors.Is(err, transport.ErrPeerClosed) {
		l.session.mu.Lock()
		l.end(err)
		l.session.mu.Unlock()
		l.conn.Abort()
	}
}

// awaitWork reports false when the link has nothing more to send, ever.
func (l *link) awaitWork() bool {
	l.session.mu.Lock()
	defer l.session.mu.Unlock()
	for l.err == nil {
		if l.queued > 0 || l.dueReport(time.Now()) != nil {
			return true
		}
		if l.session.closed {
			return false
		}
		wake.WaitUntil(&l.work, l.reports.next)
	}
	return false
}

// nextPacket takes RTCP before audio before the rest, and otherwise the oldest.
func (l *link) nextPacket(now time.Time, b []byte) ([]byte, error) {
	l.session.mu.Lock()
	defer l.session.mu.Unlock()
	if st := l.dueReport(now); st != nil {
		return st.appendReport(now, b)
	}
	var best *Stream
	for _, st := range l.streams {
		if st.out.queue.Len() > 0 && (best == nil || st.goesBefore(best)) {
			best = st
		}
	}
	if best == nil {
		return b, nil
	}
	b, err := best.appendRTP(b)
	l.reports.mediaBytes += len(b)
	l.queued--
	l.session.changed.Broadcast()
	return b, err
}

func (st *Stream) goesBefore(other *Stream) bool {
	if audio := st.media.Kind == "audio"; audio != (other.media.Kind == "audio") {
		return audio
	}
	return st.out.queue.At(0).serial < other.out.queue.At(0).serial
}
