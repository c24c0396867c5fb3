package rtpdccp

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"github.com/pion/interceptor"
	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/wake"
	"github.com/dccpmedia/dccpmedia/transport"
)

var errNotReceiving = errors.New("rtpdccp: the stream was not negotiated for receiving")

// ReadRTP returns the next packet in sequence order. It waits up to Config.Latency
// for one that is missing, and for as long as the stream is on hold. At the stream's
// orderly end it returns io.EOF.
func (st *Stream) ReadRTP() (*rtp.Packet, interceptor.Attributes, error) {
	st.session.mu.Lock()
	defer st.session.mu.Unlock()
	if len(st.media.received) == 0 {
		return nil, nil, errNotReceiving
	}
	p, attributes, _, err := st.readPacket(false)
	return p, attributes, err
}

// ReadFrame returns the next whole frame, in decoding order. A frame that lost a
// packet never comes out, nor does video after it, up to the next keyframe. At the
// stream's orderly end it returns io.EOF.
func (st *Stream) ReadFrame() (Frame, error) {
	s, a := st.session, &st.frames
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(st.media.received) == 0 {
		return Frame{}, errNotReceiving
	}
	if a.format == nil {
		codec := &st.media.received[0]
		format, err := codec.format()
		if err != nil {
			return Frame{}, err
		}
		a.format, a.clockRate = format, codec.ClockRate
	}
	for a.ready.Len() == 0 {
		p, _, gap, err := st.readPacket(true)
		if err != nil {
			return Frame{}, err
		}
		codec := &st.media.received[0]
		if b := st.media.extension(&p.Header, ExtensionOrientation); len(b) > 0 {
			st.orientation = parseOrientation(b[0])
		}
		if !a.placed {
			a.place(p.Timestamp, s.position(st.source, p.Timestamp, codec.ClockRate))
		}
		if p.PayloadType != codec.PayloadType {
			p.Payload = nil
		}
		_, room := st.room()
		a.push(p, gap, room)
		st.account()
		if a.needKey && st.media.Kind != "audio" && st.media.Feedback&(FeedbackPLI|FeedbackFIR) != 0 {
			if now := time.Now(); now.Sub(st.feedback.askedKey) >= keyframeGap {
				st.askForKey(now)
			}
		}
	}
	a.delivered++
	f := a.ready.Pop()
	f.Orientation = st.orientation
	return f, nil
}

// SetReadDeadline makes ReadRTP and ReadFrame fail with os.ErrDeadlineExceeded
// instead of waiting beyond t. Zero means no deadline.
func (st *Stream) SetReadDeadline(t time.Time) error {
	st.session.mu.Lock()
	defer st.session.mu.Unlock()
	st.deadline = wake.Monotonic(t)
	st.readable.Broadcast()
	return nil
}

// nextPacket waits for a packet to be ready, or for the stream to end.
func (st *Stream) nextPacket(needsReport bool) (p *rtp.Packet, gap bool, err error) {
	latency, lossless := st.session.cfg.Latency, st.session.cfg.Lossless
	for {
		now, l, src := time.Now(), st.link, st.source
		final := l.err != nil || l.session.closed || src != nil && src.complete() // nothing more will come
		var until time.Time
		switch {
		case src == nil || src.buffer.held.Len() == 0:
			if src != nil && !src.byeAt.IsZero() {
				until = src.byeAt.Add(latency) // BYE may have overtaken the last packets
			} else if st.media.removed() {
				until = st.media.removedAt.Add(latency)
			}
			if final || !until.IsZero() && !now.Before(until) {
				return nil, false, st.endError()
			}
		case lossless && !src.inOrder(): // it waits for as long as the connection lives
			if final {
				return nil, false, st.holeError()
			}
		case !src.buffer.started:
			until = src.firstArrival.Add(latency)
			if final || !needsReport || !src.report.at.IsZero() || !now.Before(until) {
				src.begin()
				continue
			}
		default:
			if until = src.buffer.readyAt(latency, st.session.cfg.QueueSize); final || !now.Before(until) {
				if p, gap = src.buffer.pop(); lossless {
					st.noteRead(now)
				}
				src.skips.restore(p)
				st.account()
				if st.readAt = now; l.awaited == st && src.buffer.size <= st.session.cfg.QueueSize/2 {
					l.room.Broadcast()
				}
				return p, gap, nil
			}
		}

		if !st.deadline.IsZero() {
			if !now.Before(st.deadline) {
				return nil, false, os.ErrDeadlineExceeded
			}
			if until.IsZero() || st.deadline.Before(until) {
				until = st.deadline
			}
		}
		st.reading = true
		wake.WaitUntil(&st.readable, until)
		st.reading = false
	}
}

// holeError ends a lossless stream at a packet that will never come.
func (st *Stream) holeError() error {
	if err := st.endError(); !errors.Is(err, io.EOF) {
		return err
	}
	return fmt.Errorf("rtpdccp: a lossless stream ended with packets missing: %w", io.ErrUnexpectedEOF)
}

func (st *Stream) endError() error {
	switch l := st.link; {
	case st.source != nil && !st.source.byeAt.IsZero(), st.media.removed(), errors.Is(l.err, transport.ErrPeerClosed):
		return io.EOF
	case l.err != nil:
		return l.err
	default:
		return net.ErrClosed
	}
}
