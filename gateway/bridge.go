package gateway

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/pion/logging"
	"github.com/pion/webrtc/v4"

	"github.com/dccpmedia/dccpmedia/internal/rtp/timeline"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// A Bridge joins the tracks of one PeerConnection to DCCP streams, and keeps them in step
// with each other. The PeerConnection repairs its own loss if it has pion's NACK
// interceptors, as it does by default. To pass rotation on, its MediaEngine needs the header
// extension [rtpdccp.ExtensionOrientation].
type Bridge struct {
	pc        *webrtc.PeerConnection
	latency   time.Duration
	log       logging.LeveledLogger
	timelines timeline.Shared
}

// NewBridge returns a bridge for pc, whose handlers it leaves alone.
func NewBridge(pc *webrtc.PeerConnection, cfg *Config) *Bridge {
	c := cfg.withDefaults()
	b := &Bridge{pc: pc, latency: c.Latency, log: c.LoggerFactory.NewLogger("gateway")}
	b.timelines.Received.Glide = true // a browser's first sender report can be seconds away
	return b
}

// DCCPTrack returns the track to negotiate for a stream that [Bridge.ToDCCP] is to feed from
// remote.
func DCCPTrack(remote *webrtc.TrackRemote) negotiator.Track {
	t := trackOf(remote.Codec().RTPCodecCapability)
	// A NAL unit that filled a WebRTC packet needs fragments on this leg.
	t.codec.Parameters = factsOf(t.codec).WithFragments(t.codec.Parameters)
	return t.sent()
}

// LocalTrack returns the track to add to a PeerConnection, for [Bridge.FromDCCP] to feed from
// a stream. A browser keeps the tracks of one streamID in step.
func LocalTrack(from *rtpdccp.Stream, streamID string) (*webrtc.TrackLocalStaticRTP, error) {
	t, err := receivedTrack(from)
	if err != nil {
		return nil, fmt.Errorf("gateway: %w", err)
	}
	return webrtc.NewTrackLocalStaticRTP(t.capability(), fmt.Sprintf("%s-%d", t.kind, from.SSRC()), streamID)
}

// ToDCCP passes a track, as OnTrack gives it, to a stream. The WebRTC peer gets the stream's
// keyframe requests, and its target bitrate as REMB. ToDCCP returns nil when the track ends,
// and otherwise runs until the stream fails or ctx ends. Nothing else may read the track or
// the receiver meanwhile, and it leaves their read deadlines expired.
func (b *Bridge) ToDCCP(
	ctx context.Context, from *webrtc.TrackRemote, receiver *webrtc.RTPReceiver, to *rtpdccp.Stream,
) error {
	t := trackOf(from.Codec().RTPCodecCapability)
	if sent := to.Media().Send; sent == nil || !strings.EqualFold(sent.Name, t.codec.Name) {
		return fmt.Errorf("gateway: the stream is not negotiated for sending %s", t.codec.Name)
	}
	src, err := b.newSource(t, func() *remoteTrack { return &remoteTrack{from, receiver} })
	if err != nil {
		return fmt.Errorf("gateway: %w", err)
	}
	return pump(ctx, src, &dccpSink{stream: to, log: b.log}, func(deadline time.Time) {
		_ = from.SetReadDeadline(deadline)
		_ = receiver.SetReadDeadlineSimulcast(deadline, from.RID())
	})
}

// FromDCCP passes a stream to the sender of its [LocalTrack], from the first keyframe after
// the PeerConnection is up. The stream's peer gets the keyframe requests. FromDCCP returns nil
// when the stream ends, and otherwise runs until either leg fails or ctx ends. Nothing else
// may read the stream or the sender meanwhile, and it leaves their read deadlines expired.
func (b *Bridge) FromDCCP(ctx context.Context, from *rtpdccp.Stream, to *webrtc.RTPSender) error {
	src, err := newDCCPSource(from)
	if err != nil {
		return fmt.Errorf("gateway: %w", err)
	}
	dst, err := b.newSink(ctx, src.track(), to)
	if err != nil {
		return fmt.Errorf("gateway: %w", err)
	}
	return pump(ctx, src, dst, func(deadline time.Time) {
		_ = from.SetReadDeadline(deadline)
		_ = to.SetReadDeadline(deadline)
	})
}

// pump moves frames one way and feedback the other. It ends all reading by setDeadline.
func pump(ctx context.Context, from source, to sink, setDeadline func(time.Time)) error {
	setDeadline(time.Time{}) // an earlier call has left one
	running, stop := context.WithCancel(ctx)
	var feedback sync.WaitGroup
	defer feedback.Wait()
	defer stop()
	feedback.Go(func() {
		feedBack(running, from, to.keyframeRequests(), to.target)
		setDeadline(time.Now())
	})
	for ctx.Err() == nil {
		f, err := from.read()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err == nil {
			err = to.write(f)
		}
		if err != nil && ctx.Err() == nil {
			return fmt.Errorf("gateway: %w", err)
		}
	}
	return context.Cause(ctx)
}
