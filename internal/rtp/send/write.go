package send

import (
	"errors"
	"fmt"
	"time"

	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/rtp/gate"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
	"github.com/dccpmedia/dccpmedia/internal/tick"
)

// inputKind is what a stream is written with. The first write settles it.
type inputKind uint8

const (
	noInput inputKind = iota
	frameInput
	packetInput
)

var errMixedInput = errors.New("one stream cannot take both WriteFrame and WriteRTP")

// A Frame is ready to be written, once.
type Frame struct {
	PTS         time.Duration
	Orientation rtpwire.Orientation
	// Entered, unless it is zero, is when a live source gave the frame.
	Entered time.Time
	// Start says that decoding can start here, even if the data does not show that.
	Start bool
	// Order places the frame among those of other streams: see [Priority].
	Order uint64

	entry                *entry // has only the payloads
	keyframe, disposable bool
	// marksTalkspurts says that the marker bit is not needed to end a frame. It then marks the first packet
	// after a silence (RFC 3551 §4.1).
	marksTalkspurts bool
	multiplexRoom   int // the largest payload, if the frame is of a transport stream
}

// Cut makes a Frame of a copy of data. It needs no Sender, so a driver can call it without a lock.
func Cut(format codec.Format, data []byte, maxPayload int) (Frame, error) {
	e := newEntry(codec.RoomFor(len(data)))
	if err := format.Packetize(&e.memory, data, maxPayload); err != nil {
		e.release()
		return Frame{}, err
	}
	e.payloads = e.memory.List
	f := frameOf(e, format, data)
	if codec.IsMultiplex(format) {
		f.multiplexRoom = maxPayload
	}
	return f, nil
}

// frameOf takes an entry with the payloads of data.
func frameOf(e *entry, format codec.Format, data []byte) Frame {
	f := Frame{entry: e, marksTalkspurts: format.Ends(false)}
	f.keyframe, f.disposable = format.Inspect(data)
	return f
}

// HeaderLen returns the size of the longest header that a packet of a frame can have.
func (t *Terms) HeaderLen() int {
	var longest rtp.Header
	t.MIDExtension.Set(&longest, []byte(t.MID))
	t.OrientationExtension.Set(&longest, []byte{0})
	t.TimingExtension.Set(&longest, make([]byte, rtpwire.TimingLen))
	return longest.MarshalSize()
}

// HasRoom reports whether size more bytes keep the queue within limit. An empty queue takes any size.
func (s *Sender) HasRoom(size, limit int) bool {
	q := &s.queue
	return q.packets == 0 || q.bytes+rtpwire.PacketCost*q.packets+size <= limit
}

// NoteBlocked says that the application is waiting for room.
func (s *Sender) NoteBlocked() { s.entryClock.blocked = true }

// WriteFrame queues the next frame in decoding order. zero is when PTS zero is: see [Timeline].
func (s *Sender) WriteFrame(now time.Time, f Frame, zero time.Time) error {
	if s.input == packetInput {
		return errMixedInput
	}
	f.keyframe = f.keyframe || f.Start
	entered := s.entryClock.enter(now, f.PTS, zero)
	if !f.Entered.IsZero() {
		entered = tick.Earlier(f.Entered, now)
	}
	if s.refused.mendedBy(f.PTS) {
		s.entrance = s.refused.entranceBefore
	}
	s.refused = refusal{}
	if !s.entrance.Admit(f.keyframe, f.PTS) {
		s.countShedFrame(len(f.entry.payloads))
		f.entry.release()
		if s.entrance.IsShut() {
			s.keyframeNeed.remind(now)
		}
		return nil
	}

	e := f.entry
	e.order = f.Order
	e.pts = f.PTS
	e.keyframe = f.keyframe
	e.disposable = f.disposable
	e.entered = entered
	e.isLive = !f.Entered.IsZero()
	e.header.Timestamp = s.id.ZeroTimestamp + uint32(tick.Count(f.PTS, s.terms.ClockRate))
	e.header.Marker = !f.marksTalkspurts || s.beginsTalkspurt(f.PTS)
	s.addMID(&e.header)
	if f.Orientation != (rtpwire.Orientation{}) {
		s.hasOriented = true
	}
	e.orientation[0] = f.Orientation.Byte()
	if s.hasOriented && s.terms.OrientationExtension.Set(&e.header, e.orientation[:]) {
		e.lastOnly++
	}
	if s.terms.TimingExtension.Set(&e.header, e.timing[:]) {
		e.lastOnly++
	}
	if f.keyframe {
		s.keyframeNeed.met()
	}
	s.lastPTS = f.PTS
	s.setMediaClock(s.id.ZeroTimestamp, zero)
	if f.multiplexRoom > 0 {
		s.queueMultiplex(now, e, f.multiplexRoom)
	} else {
		s.enqueue(now, frameInput, e)
	}
	return nil
}

func (s *Sender) beginsTalkspurt(pts time.Duration) bool {
	const longestPacket = 120 * time.Millisecond // of Opus
	return s.input == noInput || pts-s.lastPTS > longestPacket
}

// TooLargeError says that a packet, or its repair, would not fit the path.
type TooLargeError struct{ Size, Max int }

func (e *TooLargeError) Error() string {
	return fmt.Sprintf("a packet of %d bytes is over the limit of %d", e.Size, e.Max)
}

// WritePacket queues a packet with the caller's sequence number and timestamp. It keeps the header's lists,
// and copies the payload. maxSize is the largest packet that the path takes, and order is as in Frame.
func (s *Sender) WritePacket(now time.Time, header rtp.Header, payload []byte, maxSize int, order uint64) error {
	if s.policy.promisesDelivery() {
		return fmt.Errorf("%w: a lossless session takes frames, not packets", errors.ErrUnsupported)
	}
	if s.input == frameInput {
		return errMixedInput
	}
	e := newSingleEntry(payload)
	e.header = header
	e.order = order
	e.entered = now
	e.isPacket = true
	if !header.Extension {
		e.header.Extensions = e.extensions[:0]
	}
	e.header.Padding = false
	e.header.PaddingSize = 0
	s.addMID(&e.header)
	s.terms.TimingExtension.Delete(&e.header)
	if s.terms.RepairType != 0 {
		maxSize -= rtpwire.RepairHeaderLen
	}
	size := e.header.MarshalSize() + len(payload)
	if size > maxSize {
		return &TooLargeError{Size: size, Max: maxSize}
	}
	// Only a header with extensions of RFC 8285, or none, can take another. It then grows by at most this.
	const timingRoom = 2 * rtpwire.TimingLen
	canTakeTiming := !header.Extension || header.ExtensionProfile == rtp.ExtensionProfileOneByte
	// Of the packets that are written in one burst, only the first does the work of keeping time.
	const burstTime = time.Millisecond
	endsFrame := header.Marker || s.terms.Audio
	if endsFrame && now.Sub(s.timedAt) >= burstTime && canTakeTiming && size+timingRoom <= maxSize {
		s.timedAt = now
		s.terms.TimingExtension.Set(&e.header, e.timing[:])
	}

	var err error
	e.seq, err = s.callerSeqs.add(header.SequenceNumber, header.Timestamp)
	if err != nil {
		return err
	}
	if now.Sub(s.packetClock.line.lastAt) >= burstTime {
		s.setMediaClock(s.packetClock.follow(now, header.Timestamp, s.terms.ClockRate))
	}
	s.enqueue(now, packetInput, e)
	return nil
}

// addMID names the media section in a packet until the peer shows that it knows. It also corrects a MID that
// a forwarded packet brings from another session.
func (s *Sender) addMID(h *rtp.Header) {
	if !s.peerKnowsSSRC || s.terms.MIDExtension.Get(h) != nil {
		s.terms.MIDExtension.Set(h, s.mid)
	}
}

func (s *Sender) enqueue(now time.Time, input inputKind, e *entry) {
	if s.input == noInput {
		s.input = input
		s.firstWriteAt = now
		s.reportDue = true // the receiver needs a report to place the first frame
	}
	e.header.Version = rtpwire.Version
	e.header.SSRC = s.id.SSRC
	e.header.PayloadType = s.terms.PayloadType
	e.repairType = s.terms.RepairType
	s.queue.push(e)
	s.shed(now) // a stalled path takes nothing, so this cannot wait for the next packet
}

// refusal is a frame that the driver could not take, while the application may still write it again.
type refusal struct {
	pending        bool
	pts            time.Duration
	entranceBefore gate.Gate[time.Duration]
}

func (r *refusal) mendedBy(pts time.Duration) bool { return r.pending && pts == r.pts }

// RefuseFrame says that the application's frame was not written. Frames that may refer to it are shed, unless
// it is the next to be written after all.
func (s *Sender) RefuseFrame(pts time.Duration) {
	if !s.refused.pending {
		s.refused = refusal{pending: true, pts: pts, entranceBefore: s.entrance}
	}
	s.entrance.Shut()
}

// Hold says that nothing will be written for a while. A live encoder runs on meanwhile, so its sequence
// numbers may jump, and its next frames may refer to some that were never written.
func (s *Sender) Hold() {
	s.callerSeqs.mayJump = true
	if s.input == frameInput && !s.policy.promisesDelivery() {
		s.entrance.Shut()
		s.refused = refusal{}
	}
}
