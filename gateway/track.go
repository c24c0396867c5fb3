package gateway

import (
	"context"
	"math"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
	"github.com/dccpmedia/dccpmedia/internal/rtp/send"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

const (
	audio = "audio"
	video = "video"
)

// track describes media apart from any leg, so its codec has no payload types.
type track struct {
	kind  string
	codec rtpdccp.Codec
	label rtpdccp.Label
}

// name returns the codec's name as people know it.
func (t track) name() string { return codec.FamiliarName(t.codec.Name) }

// declaresBFrames reports whether the track's SDP says that it has B-frames which WebRTC cannot play.
func (t track) declaresBFrames() bool {
	if !factsOf(t.codec).WebRTCLacksBFrames {
		return false
	}
	config, err := codec.H264.ConfigFrom(codec.Parameters(t.codec.Parameters))
	return err == nil && codec.H264DeclaresReorder(config)
}

// bitrate is in bits of payload a second.
type bitrate float64

var unlimited = bitrate(math.Inf(1))

// A source is one track that arrives, on either kind of leg.
type source interface {
	track() track
	// read returns only frames that can be decoded, and io.EOF at an orderly end.
	read() (rtpdccp.Frame, error)
	requestKeyframe()
}

// A throttled source can ask its sender to slow down.
type throttled interface{ limit(bitrate) }

// A sink is one track that leaves, on either kind of leg.
type sink interface {
	write(rtpdccp.Frame) error
	keyframeRequests() <-chan struct{}
	target() bitrate
	// shed counts the frames that write took and the leg left out.
	shed() uint64
}

// A sharingSink can hold the same payloads as the others that a frame is written to.
type sharingSink interface {
	writeShared(rtpdccp.Frame, *send.Shared) error
}

const (
	// limitInterval is how often a sender is told the target bitrate.
	limitInterval = 200 * time.Millisecond
	// limitSamples is how many of those a fall in the target must last to be passed on. A
	// browser follows a dip at once, and then takes many seconds to climb back.
	limitSamples = 5
)

// feedBack passes keyframe requests and the target bitrate to a source until ctx ends. The source gets at most
// one request a second, however many ask.
func feedBack(ctx context.Context, to source, requests <-chan struct{}, target func() bitrate) {
	var limitDue, pauseOver <-chan time.Time
	sender, canSlowDown := to.(throttled)
	if canSlowDown && to.track().kind == video {
		limitDue = time.Tick(limitInterval)
	}
	var recentTargets []bitrate
	heard := requests // nil during the pause after a request
	for {
		select {
		case <-heard:
			to.requestKeyframe()
			heard = nil
			pauseOver = time.After(rtpwire.KeyframeInterval)
		case <-pauseOver:
			heard = requests
		case <-limitDue:
			if len(recentTargets) == limitSamples {
				recentTargets = recentTargets[1:]
			}
			recentTargets = append(recentTargets, target())
			sender.limit(slices.Max(recentTargets))
		case <-ctx.Done():
			return
		}
	}
}

// selfContained puts the parameter sets into each keyframe that lacks them, since a
// receiver may have seen neither the start of the stream nor its SDP.
type selfContained struct{ keeper codec.ConfigKeeper }

func newSelfContained(c rtpdccp.Codec) (selfContained, error) {
	known := codec.ByRTPName(c.Name)
	config, err := known.ConfigFrom(valuesOf(c))
	return selfContained{known.NewConfigKeeper(config)}, err
}

func (s selfContained) complete(f rtpdccp.Frame) rtpdccp.Frame {
	f.Data = s.keeper.Complete(f.Data, f.Keyframe)
	return f
}

// writeWhole is [codec.WriteInParts] for a frame. It reports false if some of the frame was left out.
func writeWhole(f rtpdccp.Frame, write func(rtpdccp.Frame) error) (fits bool, _ error) {
	leftOut, err := codec.WriteInParts(f.Data, f.PTS, func(data []byte, pts time.Duration) error {
		part := f
		part.Data, part.PTS = data, pts
		return write(part)
	})
	return leftOut == 0, err
}

const oversizeWarning = codec.OversizeWarning
