package gateway

import (
	"errors"
	"io"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/webrtc/v4"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/internal/rtp/recv"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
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

	format     codec.Format
	keys       selfContained
	clock      *recv.Clock
	firNumbers atomic.Uint32

	// For the goroutine that reads.
	framer  *recv.Framer             // nil until the track has begun
	ready   ring.Ring[rtpdccp.Frame] // at most the frames of the packets that were held
	buffer  [maxDatagram]byte
	askedAt time.Time // for a keyframe
	err     error
}

func (b *Bridge) newSource(t track, await func() *remoteTrack) (*webrtcSource, error) {
	format, err := codec.New(t.codec.Name, t.codec.ClockRate, t.codec.Parameters)
	if err != nil {
		return nil, err
	}
	keys, err := newSelfContained(t.codec)
	if err != nil {
		return nil, err
	}
	clock := b.timelines.Received.NewClock(t.codec.ClockRate, t.kind == audio)
	return &webrtcSource{Bridge: b, about: t, await: await, format: format, keys: keys, clock: clock}, nil
}

func (s *webrtcSource) track() track { return s.about }

func (s *webrtcSource) read() (rtpdccp.Frame, error) {
	if s.framer == nil && s.err == nil {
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

// begin waits for the track.
func (s *webrtcSource) begin() {
	remote := s.await()
	if remote == nil {
		s.err = io.EOF
		return
	}
	patience := min(reorderPatience, s.latency)
	if remote.hasFeedback(webrtc.TypeRTCPFBNACK, "") {
		patience = s.latency
	}
	s.framer = recv.NewFramer(uint32(remote.SSRC()), s.format, patience)
	s.framer.Frames.OrientationExtension = orientationExtension(remote.receiver.GetParameters().HeaderExtensions)
	s.remote.Store(remote)
	go s.followReports(remote)
}

func (s *webrtcSource) followReports(remote *remoteTrack) {
	read := remote.receiver.Read
	if rid := remote.RID(); rid != "" {
		read = func(b []byte) (int, attributes, error) { return remote.receiver.ReadSimulcast(b, rid) }
	}
	readRTCP(read, func(p rtcp.Packet) {
		if report, ok := p.(*rtcp.SenderReport); ok && report.SSRC == uint32(remote.SSRC()) {
			s.timelines.SetReport(s.clock, recv.ReportOf(time.Now(), report))
		}
	})
}

// readPacket needs no timer to end the wait for a missing packet, since pion hands over a repair only beside
// other packets anyway.
func (s *webrtcSource) readPacket(remote *remoteTrack) {
	n, _, err := remote.Read(s.buffer[:])
	now := time.Now()
	if endsReading(err) {
		s.framer.Drain(now, recv.Demand{Final: true}, s.takeFrame)
		s.err = err
		if errors.Is(err, io.ErrClosedPipe) {
			s.err = io.EOF
		}
		return
	}
	if err != nil {
		return // the packet is as good as lost
	}
	p, err := recv.Parse(s.buffer[:n])
	if err != nil {
		return
	}
	s.framer.Packets.Add(now, p, s.about.codec.ClockRate, recv.Unlimited)
	s.framer.Drain(now, recv.Demand{}, s.takeFrame)

	// The frame that is arriving may be the keyframe.
	needsKeyframe := s.about.kind == video && s.framer.Frames.AwaitsKeyframe() && !s.framer.Frames.MidFrame()
	if needsKeyframe && now.Sub(s.askedAt) >= rtpwire.KeyframeInterval {
		s.askedAt = now
		s.requestKeyframe()
	}
}

func (s *webrtcSource) takeFrame(f *recv.Frame) {
	s.ready.Push(s.keys.complete(rtpdccp.Frame{
		Data:        f.Data,
		PTS:         s.timelines.PTS(s.clock, f),
		Keyframe:    f.Keyframe,
		Orientation: rtpdccp.Orientation(f.Orientation),
	}))
}

// endsReading reports whether an error ends one of pion's readers. Any other is about a single packet.
func endsReading(err error) bool {
	timeout, ok := errors.AsType[net.Error](err)
	return ok && timeout.Timeout() || errors.Is(err, io.EOF) || errors.Is(err, io.ErrClosedPipe)
}

// hasFeedback reports whether a kind of RTCP feedback was negotiated for the track.
func (r *remoteTrack) hasFeedback(feedback, parameter string) bool {
	return slices.Contains(r.Codec().RTCPFeedback, webrtc.RTCPFeedback{Type: feedback, Parameter: parameter})
}

func (s *webrtcSource) requestKeyframe() {
	remote := s.remote.Load()
	if remote == nil {
		return // its first frame will be one
	}
	ssrc := uint32(remote.SSRC())
	if remote.hasFeedback(webrtc.TypeRTCPFBCCM, "fir") && !remote.hasFeedback(webrtc.TypeRTCPFBNACK, "pli") {
		entry := rtcp.FIREntry{SSRC: ssrc, SequenceNumber: uint8(s.firNumbers.Add(1))}
		s.sendRTCP(&rtcp.FullIntraRequest{FIR: []rtcp.FIREntry{entry}})
	} else {
		s.sendRTCP(&rtcp.PictureLossIndication{MediaSSRC: ssrc})
	}
}

// limit uses REMB, which browsers take as a ceiling on their own estimate.
func (s *webrtcSource) limit(rate bitrate) {
	if remote := s.remote.Load(); remote != nil {
		s.sendRTCP(&rtcp.ReceiverEstimatedMaximumBitrate{
			Bitrate: float32(min(rate, maxLimit)),
			SSRCs:   []uint32{uint32(remote.SSRC())},
		})
	}
}
