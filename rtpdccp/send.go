package rtpdccp

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/payload"
	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/internal/tick"
	"github.com/dccpmedia/dccpmedia/transport"
)

const (
	rtpHeaderLen = 12

	// maxPayload lets a packet cross any path, at an MTU of 1280, with room for
	// IPv6 and UDP (48), DCCP and its options (56), the costliest protection
	// (37), the RTP header with extensions (28) and a retransmission header (2).
	maxPayload = 1280 - 48 - 56 - 37 - 28 - 2

	// packetCost is what a held packet counts for beyond its payload.
	packetCost = 128
)

var errNotSending = errors.New("rtpdccp: the stream was not negotiated for sending")

// sender is the sending half of a Stream.
type sender struct {
	mode          sendMode
	queue         ring.Ring[unit]
	queuedBytes   int
	queuedPackets int

	base   uint32 // the RTP timestamp of PTS zero
	next   int64  // the next sequence number, extended
	first  uint16 // the sequence number of the first packet
	window seqWindow

	// At wall-clock time anchorAt, the RTP clock read anchor.
	anchor   uint32
	anchorAt time.Time

	packets, bytes, frames, peerLost uint64
}

type sendMode uint8

const (
	sendsNothing sendMode = iota
	sendsFrames
	sendsPackets
)

// unit is what one call queued: a frame, or one packet.
type unit struct {
	serial   uint64
	header   rtp.Header
	payloads [][]byte // those that are left
}

// WriteFrame queues a frame, and blocks while the queue is full. Write frames in
// decoding order.
func (st *Stream) WriteFrame(f Frame) error {
	codec := st.media.Send
	if codec == nil {
		return errNotSending
	}
	if len(f.Data) > payload.MaxFrame {
		return fmt.Errorf("rtpdccp: a frame of %d bytes is over the limit of %d MiB", len(f.Data), payload.MaxFrame>>20)
	}
	format, err := st.sendFormat()
	if err != nil {
		return err
	}
	payloads, err := format.Packetize(bytes.Clone(f.Data), maxPayload)
	if err != nil {
		return fmt.Errorf("rtpdccp: %s: %w", codec.Name, err)
	}

	s := st.link.session
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := st.awaitRoom(sendsFrames, len(f.Data)); err != nil {
		return err
	}
	if s.epoch.IsZero() {
		s.epoch = time.Now().Add(-f.PTS)
	}
	out := &st.out
	out.anchor, out.anchorAt = out.base, s.epoch
	st.enqueue(sendsFrames, rtp.Header{Marker: true, Timestamp: out.base + uint32(tick.Count(f.PTS, codec.ClockRate))}, payloads)
	return nil
}

// WriteRTP queues a copy of p with the stream's SSRC and payload type, and blocks
// while the queue is full. The sequence number and timestamp are the caller's, so
// gaps and reordering carry over; a number must not be used twice.
func (st *Stream) WriteRTP(p *rtp.Packet) error {
	if st.media.Send == nil {
		return errNotSending
	}
	if size, limit := p.Header.MarshalSize()+len(p.Payload), st.link.conn.MaxPacketSize(); size > limit {
		return &transport.SizeError{Size: size, Max: limit}
	}
	header := p.Header.Clone()
	header.Padding, header.PaddingSize = false, 0

	st.link.session.mu.Lock()
	defer st.link.session.mu.Unlock()
	if err := st.awaitRoom(sendsPackets, len(p.Payload)); err != nil {
		return err
	}
	out := &st.out
	if !out.window.add(p.SequenceNumber) {
		// SRTP would encrypt two packets with one nonce.
		return fmt.Errorf("rtpdccp: sequence number %d is used, or over %d behind the newest", p.SequenceNumber, seqWindowSize)
	}
	if out.anchorAt.IsZero() {
		out.anchor, out.anchorAt = p.Timestamp, time.Now()
	}
	st.enqueue(sendsPackets, header, [][]byte{bytes.Clone(p.Payload)})
	return nil
}

func (st *Stream) awaitRoom(mode sendMode, size int) error {
	s, out := st.link.session, &st.out
	for {
		if err := st.writeError(); err != nil {
			return err
		}
		if out.mode != sendsNothing && out.mode != mode {
			return errors.New("rtpdccp: one stream cannot take both WriteFrame and WriteRTP")
		}
		if out.queuedPackets == 0 || out.queuedBytes+size+packetCost*out.queuedPackets <= s.cfg.QueueSize {
			return nil
		}
		s.changed.Wait()
	}
}

func (st *Stream) writeError() error {
	if st.link.session.closed {
		return net.ErrClosed
	}
	return st.link.err
}

func (st *Stream) enqueue(mode sendMode, header rtp.Header, payloads [][]byte) {
	l, out := st.link, &st.out
	if out.mode == sendsNothing {
		out.mode, out.first = mode, uint16(out.next)
		st.reporter.owed = true // the first report precedes the media
		l.reports.hurry(time.Now())
	}
	header.Version, header.SSRC, header.PayloadType = 2, st.ssrc, st.media.Send.PayloadType
	l.serial++
	out.queue.Push(unit{l.serial, header, payloads})
	for _, p := range payloads {
		out.queuedBytes += len(p)
	}
	out.queuedPackets += len(payloads)
	l.queued += len(payloads)
	l.work.Signal()
}

// appendRTP takes the oldest queued packet.
func (st *Stream) appendRTP(b []byte) ([]byte, error) {
	out := &st.out
	u := out.queue.At(0)
	header, data := u.header, u.payloads[0]
	if u.payloads = u.payloads[1:]; len(u.payloads) > 0 {
		header.Marker = false
	} else {
		out.queue.Pop()
	}
	if out.mode == sendsFrames {
		header.SequenceNumber = uint16(out.next)
		out.next++
		if header.Marker {
			out.frames++
		}
	}
	out.queuedBytes -= len(data)
	out.queuedPackets--
	out.packets++
	out.bytes += uint64(len(data))

	b = slices.Grow(b, header.MarshalSize())
	n, err := header.MarshalTo(b[:cap(b)])
	return append(b[:n], data...), err
}
