package gateway

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"
	"github.com/pion/webrtc/v4"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/rtp/gate"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
	"github.com/dccpmedia/dccpmedia/internal/rtp/send"
	"github.com/dccpmedia/dccpmedia/internal/wake"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

const (
	// maxPayload keeps a packet with its headers and SRTP's tag within an MTU of 1280.
	maxPayload     = 1160
	reportInterval = time.Second
	// heavyLoss, in 256ths, is more than repair should be asked to make good.
	heavyLoss = 256 / 5

	bFrameWarning = "the H.264 video has B-frames, which make a browser drop most pictures; " +
		"encode it without them, as with ffmpeg -bf 0"
)

// webrtcSink writes to a pion track. The PeerConnection's interceptors send repairs.
type webrtcSink struct {
	*Bridge
	about  track
	local  *webrtc.TrackLocalStaticRTP
	format codec.Format
	ssrc   uint32
	ended  chan struct{} // closed when RTCP can no longer be read

	keyRequests chan struct{}
	estimate    atomic.Uint64 // the peer's REMB, or zero
	overloaded  atomic.Bool   // the peer has reported heavy loss
	shedFrames  atomic.Uint64

	// For the goroutine that writes.
	sender         *send.Sender
	gate           gate.Gate[time.Duration]
	order          orderWatch
	reportedAt     time.Time
	warnedOversize bool
}

// newSink waits for the connection, since pion drops what is written before then.
func (b *Bridge) newSink(ctx context.Context, t track, sender *webrtc.RTPSender) (*webrtcSink, error) {
	local, ok := sender.Track().(*webrtc.TrackLocalStaticRTP)
	if !ok || !strings.EqualFold(local.Codec().MimeType, t.capability().MimeType) {
		return nil, fmt.Errorf("the sender's track must be a TrackLocalStaticRTP of %s, as from LocalTrack",
			t.capability().MimeType)
	}
	format, err := codec.New(t.codec.Name, t.codec.ClockRate, t.capability().SDPFmtpLine)
	if err != nil {
		return nil, err
	}
	if err := b.awaitSender(ctx, sender, local.RID()); err != nil {
		return nil, err
	}
	parameters := sender.GetParameters()
	id := send.NewIdentity()
	id.SSRC = uint32(parameters.Encodings[0].SSRC)
	// pion sets the payload type.
	terms := send.Terms{
		ClockRate:            t.codec.ClockRate,
		OrientationExtension: orientationExtension(parameters.HeaderExtensions),
	}
	s := &webrtcSink{
		Bridge:      b,
		about:       t,
		local:       local,
		format:      format,
		ssrc:        id.SSRC,
		ended:       make(chan struct{}),
		keyRequests: make(chan struct{}, 1),
		sender:      send.New(id, send.Live(0), terms),
	}
	s.gate.Shut()
	go func() {
		defer close(s.ended)
		readRTCP(sender.Read, s.handleRTCP)
	}()
	return s, nil
}

// awaitSender polls, because the PeerConnection's one handler is its owner's.
func (b *Bridge) awaitSender(ctx context.Context, sender *webrtc.RTPSender, rid string) error {
	for poll := time.Tick(10 * time.Millisecond); ; {
		switch b.pc.ConnectionState() {
		case webrtc.PeerConnectionStateConnected:
			// This fails for a sender that is not negotiated yet, and waits for SRTP's keys.
			// Unlike SetReadDeadline, it takes the sender's lock.
			if sender.SetReadDeadlineSimulcast(time.Time{}, rid) == nil {
				return nil
			}
		case webrtc.PeerConnectionStateFailed, webrtc.PeerConnectionStateClosed:
			return errors.New("the PeerConnection has ended")
		}
		select {
		case <-poll:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

func (s *webrtcSink) handleRTCP(packet rtcp.Packet) {
	switch p := packet.(type) {
	case *rtcp.PictureLossIndication, *rtcp.FullIntraRequest:
		if s.about.kind == video {
			wake.Nudge(s.keyRequests)
		}
	case *rtcp.ReceiverEstimatedMaximumBitrate:
		s.estimate.Store(uint64(min(bitrate(p.Bitrate), maxLimit)))
	case *rtcp.ReceiverReport:
		for _, r := range p.Reports {
			if r.SSRC == s.ssrc && r.FractionLost > heavyLoss && s.about.kind == video {
				s.overloaded.Store(true)
			}
		}
	}
}

func (s *webrtcSink) write(f rtpdccp.Frame) error {
	select {
	case <-s.ended:
		return net.ErrClosed
	default:
	}
	if s.overloaded.Swap(false) {
		s.gate.Shut()
	}
	if !s.gate.Admit(f.Keyframe, f.PTS) {
		s.shedFrames.Add(1)
		if !s.sender.Started() { // after heavy loss, an early keyframe would make things worse
			wake.Nudge(s.keyRequests)
		}
		return nil
	}
	if s.order.firstBFrame(s.about, f.PTS) {
		s.log.Warn(bFrameWarning)
	}
	fits, err := writeWhole(f, s.send)
	if !fits {
		s.shedFrames.Add(1)
		if !s.warnedOversize {
			s.warnedOversize = true
			s.log.Warnf(oversizeWarning, len(f.Data))
		}
	}
	return err
}

func (s *webrtcSink) send(f rtpdccp.Frame) error {
	cut, err := send.Cut(s.format, f.Data, maxPayload)
	if err != nil {
		return err
	}
	cut.PTS = f.PTS
	cut.Orientation = rtpwire.Orientation(f.Orientation)
	now := time.Now()
	if err := s.sender.WriteFrame(now, cut, s.timelines.SentZero(now, f.PTS)); err != nil {
		return err
	}
	err = s.sender.Drain(now, func(p *send.Packet) error {
		return s.local.WriteRTP(&rtp.Packet{Header: p.Header, Payload: p.Payload})
	})
	if err == nil && now.Sub(s.reportedAt) >= reportInterval {
		s.reportedAt = now
		s.sendRTCP(s.sender.Report(now).Media, rtcp.NewCNAMESourceDescription(s.ssrc, s.local.StreamID()))
	}
	return err
}

func (s *webrtcSink) keyframeRequests() <-chan struct{} { return s.keyRequests }
func (s *webrtcSink) shed() uint64                      { return s.shedFrames.Load() }

func (s *webrtcSink) target() bitrate {
	if estimate := s.estimate.Load(); estimate > 0 {
		return bitrate(estimate)
	}
	return unlimited
}

// orderWatch looks for H.264 that is shown in another order than it is decoded in.
type orderWatch struct {
	begun, found bool
	last         time.Duration
}

func (o *orderWatch) firstBFrame(t track, pts time.Duration) bool {
	first := o.begun && pts < o.last && !o.found && factsOf(t.codec).WebRTCLacksBFrames
	o.begun = true
	o.found = o.found || first
	o.last = pts
	return first
}
