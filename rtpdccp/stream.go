package rtpdccp

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/pion/interceptor"
	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/door"
	"github.com/dccpmedia/dccpmedia/internal/rtp/send"
)

// A Stream is one SSRC of this end paired with one of the peer, in one media
// section. Use either its packet methods or its frame methods in each direction,
// not both.
type Stream struct {
	_ [0]func() // not comparable, so that it is free to gain any field

	sharingDoor

	session *Session
	section *section
	ssrc    uint32

	out          *outbound
	in           *inbound
	reader       *reader
	interceptors *streamInterceptors // nil if the session has none
	saidBye      atomic.Bool
}

func newStream(s *Session, sec *section, id send.Identity, share *budgetShare) *Stream {
	state := sec.state.Load()
	st := &Stream{session: s, section: sec, ssrc: id.SSRC}
	st.sharingDoor = door.New(st.writeFrame)
	st.out = newOutbound(s, state, id)
	st.in = newInbound(s, state, share)
	if s.chain != nil {
		st.interceptors = &streamInterceptors{chain: s.chain, stream: st}
	}
	st.reader = newReader(sec, st.in, st.interceptors)
	return st
}

// isGone reports whether the stream's section was removed long enough ago for nothing more to come for it.
func (st *Stream) isGone(now time.Time) bool {
	state := st.section.state.Load()
	return st.saidBye.Load() && state.removed() && now.Sub(state.removedAt) > st.session.cfg.Latency
}

// Media returns the stream's media section as it now is.
func (st *Stream) Media() Media { return st.section.state.Load().Media }

// SSRC returns the identifier that this end sends with.
func (st *Stream) SSRC() uint32 { return st.ssrc }

// ErrNotSending is what writing returns on a stream that only receives or is on hold.
var ErrNotSending = errors.New("rtpdccp: the stream is not negotiated for sending")

// WriteFrame queues a frame, and blocks while the queue is full. Write frames in
// decoding order. One that cannot leave within Config.Latency is shed, with those that
// depend on it. That counts from Frame.Entered, or else from this call, or from the PTS
// for frames that are written well ahead of time. The PTS may jump.
//
// After a hold, video is shed up to the next keyframe. So it is after a frame that
// WriteFrame refused, unless that frame is the next to be written.
func (st *Stream) WriteFrame(f Frame) error { return st.writeFrame(f, nil) }

// sharingDoor leads the gateway to writeFrame.
type sharingDoor = door.To[func(Frame, *send.Shared) error]

func (st *Stream) writeFrame(f Frame, shared *send.Shared) error {
	err := st.out.writeFrame(f, shared)
	if err != nil && len(f.Data) > 0 {
		st.out.withSender(func(sender *send.Sender) { sender.RefuseFrame(f.PTS) })
	}
	return err
}

// WriteRTP queues a copy of p with the stream's SSRC and payload type, and blocks
// while the queue is full. The sequence number and timestamp are the caller's, so
// gaps and reordering carry over; a number must not be used twice. Header extensions
// must have the IDs of Media.Extensions. The stream adds the MID itself. The packets
// of a timestamp are left out if the first cannot leave within Config.Latency.
func (st *Stream) WriteRTP(p *rtp.Packet) error { return st.out.writeRTP(p) }

// KeyframeRequests delivers a value when the stream should send a keyframe soon: the peer
// has asked for one, or frames were shed and nothing can be sent until there is one.
// Requests that are not taken merge. The channel is never closed.
func (st *Stream) KeyframeRequests() <-chan struct{} { return st.out.keyframeRequests }

// TargetBitrate returns what the stream's encoder should aim for now, in bits of payload a
// second. That is the allowed rate less headers, repairs and audio, and less again while a
// queue builds on the path. Video streams on one connection get equal shares. Ask before
// each frame.
func (st *Stream) TargetBitrate() float64 {
	return st.section.state.Load().bundle.path.shareOfTarget(st)
}

// ReadRTP returns the next packet in sequence order. It waits up to Config.Latency
// for one that is missing, and for as long as the stream is on hold. At the stream's
// orderly end it returns io.EOF.
func (st *Stream) ReadRTP() (*rtp.Packet, interceptor.Attributes, error) { return st.reader.readRTP() }

// ReadFrame returns the next whole frame, in decoding order. A frame that lost a
// packet never comes out, nor does video after it, up to the next keyframe. At the
// stream's orderly end it returns io.EOF.
func (st *Stream) ReadFrame() (Frame, error) { return st.reader.readFrame() }

// SetReadDeadline makes ReadRTP and ReadFrame fail with os.ErrDeadlineExceeded
// instead of waiting beyond t. Zero means no deadline.
func (st *Stream) SetReadDeadline(t time.Time) error {
	st.in.setDeadline(t)
	return nil
}

// RequestKeyframe asks the peer for a keyframe, by PLI or else by FIR. ReadFrame does so
// by itself after a loss.
func (st *Stream) RequestKeyframe() error {
	state := st.section.state.Load()
	if !state.Feedback.hasAny(FeedbackPLI | FeedbackFIR) {
		return errors.New("rtpdccp: neither PLI nor FIR is negotiated for the stream")
	}
	st.in.requestKeyframe()
	return state.writeError()
}
