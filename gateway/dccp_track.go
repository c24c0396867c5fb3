package gateway

import (
	"errors"
	"sync/atomic"

	"github.com/pion/logging"

	"github.com/dccpmedia/dccpmedia/internal/door"
	"github.com/dccpmedia/dccpmedia/internal/rtp/send"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// dccpSource reads a DCCP stream, which repairs its own loss.
type dccpSource struct {
	stream *rtpdccp.Stream
	about  track
	keys   selfContained
}

func receivedTrack(st *rtpdccp.Stream) (track, error) {
	m := st.Media()
	if len(m.Receive) == 0 {
		return track{}, errors.New("the stream is not negotiated for receiving")
	}
	return track{m.Kind, withoutPayloadTypes(m.Receive[0]), m.Label}, nil
}

// withoutPayloadTypes removes what holds for one leg only, so that the next leg numbers the codec for itself.
func withoutPayloadTypes(c rtpdccp.Codec) rtpdccp.Codec {
	c.PayloadType = 0
	c.RepairType = 0
	return c
}

func newDCCPSource(st *rtpdccp.Stream) (*dccpSource, error) {
	t, err := receivedTrack(st)
	if err != nil {
		return nil, err
	}
	keys, err := newSelfContained(t.codec)
	return &dccpSource{st, t, keys}, err
}

func (s *dccpSource) track() track { return s.about }

func (s *dccpSource) read() (rtpdccp.Frame, error) {
	f, err := s.stream.ReadFrame()
	if err != nil {
		return f, err
	}
	return s.keys.complete(f), nil
}

// requestKeyframe fails for a peer without feedback, whose next keyframe must then do.
func (s *dccpSource) requestKeyframe() { _ = s.stream.RequestKeyframe() }

// dccpSink writes to a DCCP stream, which sheds what its path cannot carry in time.
type dccpSink struct {
	stream   *rtpdccp.Stream
	log      logging.LeveledLogger
	oversize atomic.Uint64
}

func (s *dccpSink) write(f rtpdccp.Frame) error { return s.writeShared(f, nil) }

func (s *dccpSink) writeShared(f rtpdccp.Frame, shared *send.Shared) error {
	write := door.Open(s.stream)
	fits, err := writeWhole(f, func(part rtpdccp.Frame) error {
		if len(part.Data) < len(f.Data) {
			return write(part, nil)
		}
		return write(part, shared)
	})
	if !fits && s.oversize.Add(1) == 1 {
		s.log.Warnf(oversizeWarning, len(f.Data))
	}
	return err
}

func (s *dccpSink) keyframeRequests() <-chan struct{} { return s.stream.KeyframeRequests() }
func (s *dccpSink) target() bitrate                   { return bitrate(s.stream.TargetBitrate()) }
func (s *dccpSink) shed() uint64                      { return s.stream.Stats().FramesShed + s.oversize.Load() }
