package gateway

import (
	"errors"
	"io"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"
	"github.com/pion/webrtc/v4"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

const (
	// reorderPatience is the wait for a missing packet that nobody will repair.
	reorderPatience = 60 * time.Millisecond
	// maxLimit stands for no limit in REMB, which has no way to take one back.
	maxLimit bitrate = 1e9
	// maxDatagram is as much as pion reads by default.
	maxDatagram = 1500
)

// remoteTrack is what OnTrack hands over.
type remoteTrack struct {
	*webrtc.TrackRemote
	receiver *webrtc.RTPReceiver
}

// webrtcSource reads a pion track. The PeerConnection's interceptors ask for repairs.
type webrtcSource struct {
	*Bridge
	about track
	// await returns the track once it has begun, or nil if it never will.
	await  func() *remoteTrack
	remote atomic.Pointer[remoteTrack]

	packets  sequencer
	frames   framer
	ready    ring.Ring[rtpdccp.Frame] // at most the frames of the packets that were held
	askedKey time.Time
	err      error
	firs     atomic.Uint32
}

func (b *Bridge) newSource(t track, await func() *remoteTrack) (*webrtcSource, error) {
	format, err := codec.New(t.codec.Name, t.codec.ClockRate, t.codec.Parameters)
	if err != nil {
		return nil, err
	}
	keys, err := newSelfContained(t.codec)
	s := &webrtcSource{Bridge: b, about: t, await: await}
	s.frames = framer{
		format: format, clock: &trackClock{line: &b.line, rate: t.codec.ClockRate, audio: t.kind == audio},
		emit: func(f rtpdccp.Frame) { s.ready.Push(keys.complete(f)) },
	}
	s.packets = sequencer{patience: min(reorderPatience, b.latency), deliver: s.frames.push}
	return s, err
}

func (s *webrtcSource) track() track { return s.about }

func (s *webrtcSource) begin() {
	remote := s.await()
	if remote == nil {
		s.err = io.EOF
		return
	}
	if remote.agreed(webrtc.TypeRTCPFBNACK, "") {
		s.packets.patience = s.latency
	}
	s.frames.orientationID = extensionID(remote.receiver.GetParameters().HeaderExtensions, rtpdccp.ExtensionOrientation)
	s.remote.Store(remote)
	read := remote.receiver.Read
	if rid := remote.RID(); rid != "" {
		read = func(b []byte) (int, attributes, error) { return remote.receiver.ReadSimulcast(b, rid) }
	}
	go readRTCP(read, func(p rtcp.Packet) {
		if report, ok := p.(*rtcp.SenderReport); ok && report.SSRC == uint32(remote.SSRC()) {
			s.frames.clock.hear(report)
		}
	})
}

func (s *webrtcSource) read() (rtpdccp.Frame, error) {
	if s.remote.Load() == nil && s.err == nil {
		s.begin()
	}
	for s.ready.Len() == 0 {
		if s.err != nil {
			return rtpdccp.Frame{}, s.err
		}
		s.readPacket(s.remote.Load())
	}
	return s.ready.Pop(), nil
}

func (s *webrtcSource) readPacket(remote *remoteTrack) {
	buffer, p := make([]byte, maxDatagram), new(rtp.Packet)
	n, _, err := remote.Read(buffer)
	if ends(err) {
		s.packets.flush()
		if s.err = err; errors.Is(err, io.ErrClosedPipe) {
			s.err = io.EOF
		}
		return
	}
	if err != nil || p.Unmarshal(buffer[:n]) != nil {
		return // as good as lost
	}
	now := time.Now()
	s.packets.push(arrival{Packet: p, at: now})
	if waits := !s.frames.gate.open && len(s.frames.parts) == 0; waits && s.about.kind == video && now.Sub(s.askedKey) >= keyframeGap {
		s.askedKey = now
		s.requestKeyframe()
	}
}

// ends tells the errors that end one of pion's readers from those about a single packet.
func ends(err error) bool {
	timeout, ok := errors.AsType[net.Error](err)
	return ok && timeout.Timeout() || errors.Is(err, io.EOF) || errors.Is(err, io.ErrClosedPipe)
}

func (r *remoteTrack) agreed(feedback, parameter string) bool {
	return slices.Contains(r.Codec().RTCPFeedback, webrtc.RTCPFeedback{Type: feedback, Parameter: parameter})
}

func (s *webrtcSource) requestKeyframe() {
	remote := s.remote.Load()
	if remote == nil {
		return // its first frame will be one
	}
	ssrc := uint32(remote.SSRC())
	if remote.agreed(webrtc.TypeRTCPFBCCM, "fir") && !remote.agreed(webrtc.TypeRTCPFBNACK, "pli") {
		s.sendRTCP(&rtcp.FullIntraRequest{FIR: []rtcp.FIREntry{{SSRC: ssrc, SequenceNumber: uint8(s.firs.Add(1))}}})
	} else {
		s.sendRTCP(&rtcp.PictureLossIndication{MediaSSRC: ssrc})
	}
}

// limit uses REMB, which browsers take as a ceiling on their own estimate.
func (s *webrtcSource) limit(rate bitrate) {
	if remote := s.remote.Load(); remote != nil {
		s.sendRTCP(&rtcp.ReceiverEstimatedMaximumBitrate{Bitrate: float32(min(rate, maxLimit)), SSRCs: []uint32{uint32(remote.SSRC())}})
	}
}
