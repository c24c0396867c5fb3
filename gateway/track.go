package gateway

import (
	"context"
	"errors"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/media"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
	"github.com/dccpmedia/dccpmedia/internal/tick"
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
}

// name returns the codec's name as people know it.
func (t track) name() string {
	if strings.EqualFold(t.codec.Name, media.AAC.RTPName()) {
		return "AAC"
	}
	return t.codec.Name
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
type selfContained struct{ keeper *media.ConfigKeeper }

func newSelfContained(c rtpdccp.Codec) (selfContained, error) {
	t, err := media.RTPFormat{Name: c.Name, ClockRate: c.ClockRate, Channels: c.Channels, Parameters: c.Parameters}.Track()
	return selfContained{media.NewConfigKeeper(t)}, err
}

func (s selfContained) complete(f rtpdccp.Frame) rtpdccp.Frame {
	f.Data = s.keeper.Complete(media.Frame{Data: f.Data, Key: f.Keyframe})
	return f
}

// writeWhole writes a frame, or the parts of an Opus packet that is too large: RTP has no
// fragments for Opus. It reports false if even a part is too large.
func writeWhole(f rtpdccp.Frame, write func(rtpdccp.Frame) error) (fits bool, err error) {
	if err := write(f); !errors.Is(err, codec.ErrIndivisible) {
		return true, err
	}
	for _, f.Data = range media.SplitOpus(f.Data) {
		if fits, err = writeWhole(f, write); err != nil {
			break
		}
		f.PTS += tick.Duration(media.OpusSamples(f.Data), media.OpusClock)
	}
	return fits, err
}

const oversizeWarning = "Opus frames as large as %d bytes do not fit a packet and are left out; encode at 400 kbit/s or less"
