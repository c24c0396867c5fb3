package rtpdccp

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/payload"
	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/internal/tick"
	"github.com/dccpmedia/dccpmedia/transport"
)

const (
	// maxPayload lets a packet cross any path, at an MTU of 1280, with room for
	// IPv6 and UDP (48), DCCP and its options (56), the costliest protection
	// (37), the RTP header with extensions (28) and a retransmission header (2).
	maxPayload  = 1280 - 48 - 56 - 37 - usualHeader - repairHeaderLen
	usualHeader = 28

	// packetCost is what a held packet counts for beyond its payload.
	packetCost = 128
)

// ErrNotSending is what writing returns on a stream that only receives or is on hold.
var ErrNotSending = errors.New("rtpdccp: the stream is not negotiated for sending")

// sender is the sending half of a Stream.
type sender struct {
	mode          sendMode
	current       *unit // the frame that has begun to leave
	queue         ring.Ring[*unit]
	queuedBytes   int
	queuedPackets int

	shedder shedder
	history history
	repairs repairer
	reports lossReports
	lastFIR uint64

	base    uint32 // the RTP timestamp of PTS zero
	next    int64  // the next sequence number, extended
	first   uint16 // the sequence number of the first packet
	window  seqWindow
	wire    wireNumbers
	gate    entryGate
	lastPTS time.Duration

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

// WriteFrame queues a frame, and blocks while the queue is full. Write frames in
// decoding order. One that cannot leave within Config.Latency, counted from this call or
// from its PTS if that is later, is shed, with those that depend on it.
// So are the frames that may depend on one that was refused, or not written because of a hold.
func (st *Stream) WriteFrame(f Frame) error {
	err := st.writeFrame(f)
	if err != nil && len(f.Data) > 0 {
		st.session.mu.Lock()
		defer st.session.mu.Unlock()
		st.out.gate.refuse(f.PTS)
	}
	return err
}

func (st *Stream) writeFrame(f Frame) error {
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
	// Only an IPv4 path can prove narrower than maxPayload allows for.
	size := min(maxPayload+usualHeader, m.Conn.MaxPacketSize()-repairHeaderLen) - max(m.headerLen(), usualHeader)
	payloads, err := format.Packetize(bytes.Clone(f.Data), size)
	if err != nil {
		return fmt.Errorf("rtpdccp: %s: %w", codec.Name, err)
	}
	u := &unit{payloads: payloads}
	u.key, u.disposable = format.Inspect(f.Data)

	s.mu.Lock()
	defer s.mu.Unlock()
	if err := st.awaitRoom(sendsFrames, len(f.Data)); err != nil {
		return err
	}
	now := time.Now()
	if !st.out.gate.admits(f.PTS, u.key) {
		st.countShed(u)
		if st.out.gate.shut {
			st.repeatKeyRequest(now)
		}
		return nil
	}
	if s.epoch.IsZero() {
		s.epoch = now.Add(-f.PTS)
	}
	u.due = now.Add(max(s.epoch.Add(f.PTS).Sub(now), 0))
	out := &st.out
	out.anchor, out.anchorAt = out.base, s.epoch
	u.head = rtp.Header{Marker: true, Timestamp: out.base + uint32(tick.Count(f.PTS, codec.ClockRate))}
	if strings.EqualFold(codec.Name, "opus") { // only the start of a talkspurt (RFC 7587 §4.1)
		const longestPacket = 120 * time.Millisecond
		u.head.Marker, out.lastPTS = out.mode == sendsNothing || f.PTS-out.lastPTS > longestPacket, f.PTS
	}
	st.addMID(&u.head)
	out.turned = out.turned || f.Orientation != Orientation{}
	if out.turned && m.setExtension(&u.head, ExtensionOrientation, []byte{f.Orientation.byte()}) {
		u.lastOnly = 1
	}
	st.enqueue(now, sendsFrames, u)
	return nil
}

// WriteRTP queues a copy of p with the stream's SSRC and payload type, and blocks
// while the queue is full. The sequence number and timestamp are the caller's, so
// gaps and reordering carry over; a number must not be used twice. Header extensions
// must have the IDs of Media.Extensions. The stream adds the MID itself. The packets
// of a timestamp are left out if the first cannot leave within Config.Latency.
func (st *Stream) WriteRTP(p *rtp.Packet) error {
	if st.session.cfg.Lossless {
		return fmt.Errorf("rtpdccp: %w: a lossless session takes frames, not packets", errors.ErrUnsupported)
	}
	u := &unit{head: p.Header.Clone(), single: [1][]byte{bytes.Clone(p.Payload)}}
	u.payloads, u.head.Padding, u.head.PaddingSize = u.single[:], false, 0
	limit := st.Media().Conn.MaxPacketSize()

	st.session.mu.Lock()
	defer st.session.mu.Unlock()
	if err := st.awaitRoom(sendsPackets, len(p.Payload)); err != nil {
		return err
	}
	st.addMID(&u.head)
	if st.media.Send.RepairType != 0 {
		limit -= repairHeaderLen
	}
	if size := u.head.MarshalSize() + len(p.Payload); size > limit {
		return &transport.SizeError{Size: size, Max: limit}
	}
	out := &st.out
	seq, err := out.window.add(&p.Header)
	if err != nil {
		return err
	}
	now := time.Now()
	if out.anchorAt.IsZero() {
		out.anchor, out.anchorAt = p.Timestamp, now
	}
	u.seq, u.due = seq, now
	st.enqueue(now, sendsPackets, u)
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
		return st.closedError()
	}
	return st.link.err
}

// closedError keeps the cause of a failure, since the negotiator closes a session that has failed.
func (st *Stream) closedError() error {
	if err := st.link.err; err != nil && !orderly(err) {
		return err
	}
	return net.ErrClosed
}
