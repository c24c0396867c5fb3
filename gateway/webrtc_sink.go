package gateway

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"strings"
	"sync/atomic"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"
	"github.com/pion/webrtc/v4"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/tick"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

const (
	// maxPayload keeps a packet with its headers and SRTP's tag within an MTU of 1280.
	maxPayload     = 1160
	reportInterval = time.Second
	// heavyLoss, in 256ths, is more than repair should be asked to make good.
	heavyLoss = 256 / 5

	bFrameWarning = "the H.264 video has B-frames, which make a browser drop most pictures; encode it without them, as with ffmpeg -bf 0"
)

// webrtcSink writes to a pion track. The PeerConnection's interceptors send repairs.
type webrtcSink struct {
	*Bridge
	about         track
	local         *webrtc.TrackLocalStaticRTP
	format        codec.Format
	ssrc          uint32
	orientationID uint8
	ended         chan struct{} // closed when RTCP can no longer be read

	keyRequests chan struct{}
	estimate    atomic.Uint64 // the peer's REMB, or zero
	overloaded  atomic.Bool   // the peer has reported heavy loss
	shedFrames  atomic.Uint64

	gate           gate
	order          orderWatch
	base           uint32 // the timestamp of PTS zero
	seq            uint16
	packets, bytes uint32
	reportedAt     time.Time
	oversize       bool
}

// newSink waits for the connection, since pion drops what is written before then.
func (b *Bridge) newSink(ctx context.Context, t track, sender *webrtc.RTPSender) (*webrtcSink, error) {
	local, ok := sender.Track().(*webrtc.TrackLocalStaticRTP)
	if !ok || !strings.EqualFold(local.Codec().MimeType, t.capability().MimeType) {
		return nil, fmt.Errorf("the sender's track must be a TrackLocalStaticRTP of %s, as from LocalTrack", t.capability().MimeType)
	}
	format, err := codec.New(t.codec.Name, t.codec.ClockRate, t.capability().SDPFmtpLine)
	if err != nil {
		return nil, err
	}
	if err := b.awaitSender(ctx, sender, local.RID()); err != nil {
		return nil, err
	}
	parameters := sender.GetParameters()
	s := &webrtcSink{
		Bridge: b, about: t, local: local, format: format,
		ssrc: uint32(parameters.Encodings[0].SSRC), orientationID: extensionID(parameters.HeaderExtensions, rtpdccp.ExtensionOrientation),
		ended: make(chan struct{}), keyRequests: make(chan struct{}, 1), base: rand.Uint32(), seq: uint16(rand.N(1 << 15)),
	}
	go func() {
		defer close(s.ended)
		readRTCP(sender.Read, s.hear)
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

func (s *webrtcSink) hear(packet rtcp.Packet) {
	switch p := packet.(type) {
	case *rtcp.PictureLossIndication, *rtcp.FullIntraRequest:
		if s.about.kind == video {
			nudge(s.keyRequests)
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
		s.gate = gate{}
	}
	if !s.gate.admits(&f) {
		s.shedFrames.Add(1)
		if s.packets == 0 { // after heavy loss, an early keyframe would make things worse
			nudge(s.keyRequests)
		}
		return nil
	}
	if s.order.firstBFrame(s.about, f.PTS) {
		s.log.Warn(bFrameWarning)
	}
	fits, err := writeWhole(f, s.send)
	if !fits {
		if s.shedFrames.Add(1); !s.oversize {
			s.oversize = true
			s.log.Warnf(oversizeWarning, len(f.Data))
		}
	}
	return err
}

func (s *webrtcSink) timestamp(pts time.Duration) uint32 {
	return s.base + uint32(tick.Count(pts, s.about.codec.ClockRate))
}

func (s *webrtcSink) send(f rtpdccp.Frame) error {
	payloads, err := s.format.Packetize(f.Data, maxPayload)
	if err != nil {
		return err
	}
	for i, data := range payloads {
		p := rtp.Packet{Header: rtp.Header{Version: 2, SequenceNumber: s.seq, Timestamp: s.timestamp(f.PTS)}, Payload: data}
		if p.Marker = s.about.kind == video && i == len(payloads)-1; p.Marker && s.orientationID != 0 {
			_ = p.SetExtension(s.orientationID, encodeOrientation(f.Orientation)) // one byte fits any form
		}
		if err := s.local.WriteRTP(&p); err != nil {
			return err
		}
		s.seq, s.packets, s.bytes = s.seq+1, s.packets+1, s.bytes+uint32(len(data))
	}
	if now := time.Now(); now.Sub(s.reportedAt) >= reportInterval {
		s.reportedAt = now
		s.sendRTCP(&rtcp.SenderReport{
			SSRC: s.ssrc, NTPTime: tick.ToNTP(now), RTPTime: s.timestamp(s.line.sending(now, f.PTS)), PacketCount: s.packets, OctetCount: s.bytes,
		}, rtcp.NewCNAMESourceDescription(s.ssrc, s.local.StreamID()))
	}
	return nil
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
	first := o.begun && pts < o.last && !o.found && strings.EqualFold(t.codec.Name, "H264")
	o.begun, o.found, o.last = true, o.found || first, pts
	return first
}
