package rtpdccp

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/wake"
	"github.com/dccpmedia/dccpmedia/transport"
)

// keepaliveInterval is the silence after which an empty datagram holds a NAT's binding
// open (RFC 5762 §4.1).
const keepaliveInterval = 15 * time.Second

// outgoing is a packet for the transport.
type outgoing struct {
	data []byte
	transport.SendOptions
	stream *Stream // for an RTP packet that is not a repair
}

// writeLoop picks, numbers and writes each packet only when the transport is ready
// for it. So the most urgent goes first, reports carry the true time, and packets
// are protected in the order that they leave.
func (l lane) writeLoop() {
	var batch []outgoing
	var err error
	for keepalive := time.Now().Add(keepaliveInterval); err == nil && l.awaitWork(keepalive); {
		if err = l.WaitWritable(context.Background()); err != nil {
			break
		}
		now := time.Now()
		if batch, err = l.nextBatch(now, batch); len(batch) == 0 && !now.Before(keepalive) {
			batch = append(batch, outgoing{})
		}
		for i := 0; err == nil && i < len(batch); i++ {
			err, keepalive = l.sendOrDrop(batch[i]), now.Add(keepaliveInterval)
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

// sendOrDrop drops a packet that the path has become too small for.
func (l lane) sendOrDrop(p outgoing) error {
	err := l.send(p)
	if _, tooBig := errors.AsType[*transport.SizeError](err); !tooBig {
		return err
	}
	if l.session.cfg.Lossless {
		return fmt.Errorf("the path's MTU is too small for the packets that were already cut: %w", err)
	}
	l.session.log.Warnf("RTP packet dropped: %v", err)
	l.session.mu.Lock()
	defer l.session.mu.Unlock()
	l.session.settle(p.Tag, transport.Expired)
	return nil
}

func (l lane) send(p outgoing) error {
	if l.session.chain != nil && (p.stream != nil || isRTCP(p.data)) {
		return l.intercept(p)
	}
	return l.Send(p.data, p.SendOptions)
}

// awaitWork reports false when the lane has nothing more to send, ever.
func (l lane) awaitWork(keepalive time.Time) bool {
	s := l.session
	s.mu.Lock()
	defer s.mu.Unlock()
	for l.err == nil {
		if l.carriesRTP && slices.ContainsFunc(l.streams, (*Stream).hasNew) {
			return true
		}
		now, until := time.Now(), keepalive
		for _, st := range l.streams {
			if l.carriesRTP {
				if until = earlier(earlier(until, st.age(now)), st.probeTail(now)); st.hasRepair() {
					return true
				}
			}
			if l.carriesRTCP && !st.reporter.saidBye {
				until = earlier(until, st.feedback.due)
			}
		}
		if l.carriesRTCP {
			if l.dueReport(now) != nil {
				return true
			}
			until = earlier(until, l.reports.next)
		}
		if (s.closed || !l.idleSince.IsZero()) && l.drained() {
			// The peer may not have moved to the new connection yet, and would take
			// an earlier close for the end of its streams.
			end := l.idleSince.Add(s.cfg.Linger)
			if s.closed || !now.Before(end) {
				return false
			}
			until = earlier(until, end)
		}
		if !now.Before(keepalive) {
			return true
		}
		wake.WaitUntil(&l.work, until)
	}
	return false
}

// earlier takes the zero time for never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// nextBatch takes what may leave within a millisecond, and at least one packet if there is
// any. It uses the last batch's buffers again.
func (l lane) nextBatch(now time.Time, batch []outgoing) (_ []outgoing, err error) {
	const maxBatch = 48 // about what one system call takes
	l.session.mu.Lock()
	defer l.session.mu.Unlock()
	l.observe(now)
	batch = batch[:0]
	for room := int(l.path.AllowedRate / 8 / 1000); err == nil && room >= 0 && len(batch) < maxBatch; {
		batch = slices.Grow(batch, 1)
		p := &batch[:len(batch)+1][len(batch)]
		if *p, err = l.nextPacket(now, p.data[:0]); len(p.data) == 0 {
			break
		}
		batch, room = batch[:len(batch)+1], room-len(p.data)
	}
	return batch, err
}

// nextPacket returns an empty packet if there is none.
func (l lane) nextPacket(now time.Time, b []byte) (p outgoing, err error) {
	if l.carriesRTCP {
		if st := l.dueReport(now); st != nil {
			b, err = st.appendReport(now, b)
			return outgoing{data: b}, err
		}
	}
	var best *Stream
	for i := 0; l.carriesRTP && i < len(l.streams); i++ {
		st := l.streams[i]
		st.age(now)
		if st.out.current == nil {
			st.shed(now)
		}
		if (st.hasRepair() || st.hasNew()) && (best == nil || st.goesBefore(best)) {
			best = st
		}
	}
	switch {
	case best == nil:
		return outgoing{data: b}, nil
	case best.hasRepair():
		p, err = best.appendRepair(now, b)
	default:
		p, err = best.appendNew(now, b)
	}
	l.reports.mediaBytes += len(p.data)
	if !l.path.AckVectors {
		p.Tag = 0
	}
	return p, err
}

// goesBefore takes audio before the rest, repairs before new packets, and otherwise the
// oldest. Without deadlines, audio has no reason to run ahead.
func (st *Stream) goesBefore(other *Stream) bool {
	if audio := st.media.Kind == "audio"; audio != (other.media.Kind == "audio") && !st.session.cfg.Lossless {
		return audio
	}
	if st.hasRepair() || other.hasRepair() {
		return !other.hasRepair()
	}
	return st.out.front().serial < other.out.front().serial
}
