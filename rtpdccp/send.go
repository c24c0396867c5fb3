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
	maxPayload  = 1280 - 48 - 56 - 37 - usualHeader - 2
	usualHeader = 28

	// packetCost is what a held packet counts for beyond its payload.
	packetCost = 128
)

// ErrNotSending is what writing returns on a stream that only receives or is on hold.
var ErrNotSending = errors.New("rtpdccp: the stream is not negotiated for sending")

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

	reported bool // the peer has reported on this SSRC, so it knows its section
	turned   bool // some frame had an Orientation, so every later one states its own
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
	// lastOnly is how many of the header's extensions, from the end, go only in the
	// last packet.
	lastOnly int
}

// WriteFrame queues a frame, and blocks while the queue is full. Write frames in
// decoding order.
func (st *Stream) WriteFrame(f Frame) error {
	s := st.session
	s.mu.Lock()
	m, sendFormat := st.media.Media, st.sendFormat
	s.mu.Unlock()
	codec := m.Send
	if codec == nil {
		return ErrNotSending
	}
	if f.Orientation.Rotation%90 != 0 {
		return fmt.Errorf("rtpdccp: a rotation of %d degrees is not a multiple of 90", f.Orientation.Rotation)
	}
	if len(f.Data) > payload.MaxFrame {
		return fmt.Errorf("rtpdccp: a frame of %d bytes is over the limit of %d MiB", len(f.Data), payload.MaxFrame>>20)
	}
	format, err := sendFormat()
	if err != nil {
		return err
	}
	payloads, err := format.Packetize(bytes.Clone(f.Data), maxPayload-max(m.headerLen()-usualHeader, 0))
	if err != nil {
		return fmt.Errorf("rtpdccp: %s: %w", codec.Name, err)
	}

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
	u := unit{header: rtp.Header{Marker: true, Timestamp: out.base + uint32(tick.Count(f.PTS, codec.ClockRate))}, payloads: payloads}
	st.addMID(&u.header)
	out.turned = out.turned || f.Orientation != Orientation{}
	if out.turned && m.setExtension(&u.header, ExtensionOrientation, []byte{f.Orientation.byte()}) {
		u.lastOnly = 1
	}
	st.enqueue(sendsFrames, u)
	return nil
}

// WriteRTP queues a copy of p with the stream's SSRC and payload type, and blocks
// while the queue is full. The sequence number and timestamp are the caller's, so
// gaps and reordering carry over; a number must not be used twice. Header extensions
// must have the IDs of Media.Extensions. The stream adds the MID itself.
func (st *Stream) WriteRTP(p *rtp.Packet) error {
	header := p.Header.Clone()
	header.Padding, header.PaddingSize = false, 0
	limit := st.Media().Conn.MaxPacketSize()

	st.session.mu.Lock()
	defer st.session.mu.Unlock()
	if err := st.awaitRoom(sendsPackets, len(p.Payload)); err != nil {
		return err
	}
	st.addMID(&header)
	if size := header.MarshalSize() + len(p.Payload); size > limit {
		return &transport.SizeError{Size: size, Max: limit}
	}
	out := &st.out
	if !out.window.add(p.SequenceNumber) {
		// SRTP would encrypt two packets with one nonce.
		return fmt.Errorf("rtpdccp: sequence number %d is used, or over %d behind the newest", p.SequenceNumber, seqWindowSize)
	}
	if out.anchorAt.IsZero() {
		out.anchor, out.anchorAt = p.Timestamp, time.Now()
	}
	st.enqueue(sendsPackets, unit{header: header, payloads: [][]byte{bytes.Clone(p.Payload)}})
	return nil
}

func (st *Stream) awaitRoom(mode sendMode, size int) error {
	s, out := st.session, &st.out
	for {
		if err := st.writeError(); err != nil {
			return err
		}
		if st.media.Send == nil {
			return ErrNotSending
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
	if st.session.closed || st.media.removed() {
		return net.ErrClosed
	}
	return st.link.err
}

func (st *Stream) enqueue(mode sendMode, u unit) {
	l, out, header, payloads := st.link, &st.out, &u.header, u.payloads
	if out.mode == sendsNothing {
		out.mode, out.first = mode, uint16(out.next)
		st.reporter.owed = true // the first report precedes the media
		l.reports.hurry(time.Now())
	}
	header.Version, header.SSRC, header.PayloadType = 2, st.ssrc, st.media.Send.PayloadType
	l.serial++
	u.serial = l.serial
	out.queue.Push(u)
	for _, p := range payloads {
		out.queuedBytes += len(p)
	}
	out.queuedPackets += len(payloads)
	l.queued += len(payloads)
	l.work.Broadcast()
}

// appendRTP takes the oldest queued packet.
func (st *Stream) appendRTP(b []byte) ([]byte, error) {
	out := &st.out
	u := out.queue.At(0)
	header, data := u.header, u.payloads[0]
	if u.payloads = u.payloads[1:]; len(u.payloads) > 0 {
		header.Marker = false
		header.Extensions = header.Extensions[:len(header.Extensions)-u.lastOnly]
		header.Extension = len(header.Extensions) > 0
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
