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
func (l lane) writeLoop() {
	buf := make([]byte, 0, 1500)
	var err error
	for err == nil && l.awaitWork() {
		if err = l.WaitWritable(context.Background()); err != nil {
			break
		}
		if buf, err = l.nextPacket(time.Now(), buf[:0]); err == nil && len(buf) > 0 {
			_, err = l.Write(buf)
		}
		// The path may have shrunk since the packet was queued. It counts as lost.
		if _, tooBig := errors.AsType[*transport.SizeError](err); tooBig {
			l.session.log.Warnf("RTP packet dropped: %v", err)
			err = nil
		}
	}

	if err == nil {
		err = l.Close()
	}
	// After the peer's close the read loop still has data to take, and ends the
	// link itself.
	if err != nil && !orderly(err) {
		l.session.mu.Lock()
		l.end(err)
		l.session.mu.Unlock()
		l.abort()
	}
}

// awaitWork reports false when the lane has nothing more to send, ever.
func (l lane) awaitWork() bool {
	s := l.session
	s.mu.Lock()
	defer s.mu.Unlock()
	for l.err == nil {
		now := time.Now()
		if l.carriesRTP && l.queued > 0 || l.carriesRTCP && l.dueReport(now) != nil {
			return true
		}
		var until time.Time
		if l.carriesRTCP {
			until = l.reports.next
		}
		if !l.idleSince.IsZero() && l.queued == 0 {
			// The peer may not have moved to the new connection yet, and would take
			// an earlier close for the end of its streams.
			until = l.idleSince.Add(s.cfg.Linger)
		}
		if l.queued == 0 && (s.closed || !l.idleSince.IsZero() && !now.Before(until)) {
			return false
		}
		wake.WaitUntil(&l.work, until)
	}
	return false
}

// nextPacket takes RTCP before audio before the rest, and otherwise the oldest.
func (l lane) nextPacket(now time.Time, b []byte) ([]byte, error) {
	l.session.mu.Lock()
	defer l.session.mu.Unlock()
	if l.carriesRTCP {
		if st := l.dueReport(now); st != nil {
			return st.appendReport(now, b)
		}
	}
	if !l.carriesRTP {
		return b, nil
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
	if best.out.queuedPackets == 0 && l.rtcp != nil {
		l.work.Broadcast() // a BYE may have waited for this
	}
	l.session.changed.Broadcast()
	return b, err
}

func (st *Stream) goesBefore(other *Stream) bool {
	if audio := st.media.Kind == "audio"; audio != (other.media.Kind == "audio") {
		return audio
	}
	return st.out.queue.At(0).serial < other.out.queue.At(0).serial
}
