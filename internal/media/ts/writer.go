package ts

import (
	"bytes"
	"io"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/formats/mpegts"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mpegts/codecs"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mpegts/substructs"

	"github.com/dccpmedia/dccpmedia/internal/codec/nal"
	"github.com/dccpmedia/dccpmedia/internal/media"
)

const (
	// headroom is what the first PTS must leave for the DTS and the clock
	// reference before it, which cannot be negative.
	headroom = time.Second
	// usualFrameTime spaces the decoding times that come before the first PTS.
	usualFrameTime = time.Second / 30
)

// Writer is a media.Writer. It writes each frame at once.
type Writer struct {
	out    io.Writer
	buf    bytes.Buffer
	muxer  mpegts.Writer
	tracks []media.Track
	clocks []*media.DecodeClock
	shift  time.Duration // whole seconds, added to every time
}

// NewWriter returns a writer of the given tracks.
func NewWriter(out io.Writer, tracks []media.Track) (*Writer, error) {
	w := &Writer{out: out, tracks: tracks, clocks: make([]*media.DecodeClock, len(tracks))}
	for _, t := range tracks {
		codec, err := codecOf(t)
		if err != nil {
			return nil, err
		}
		w.muxer.Tracks = append(w.muxer.Tracks, &mpegts.Track{Codec: codec})
		w.shift = max(w.shift, (headroom - t.Start + time.Second - 1).Truncate(time.Second))
	}
	w.muxer.W = &w.buf
	return w, w.muxer.Initialize()
}

func codecOf(t media.Track) (codecs.Codec, error) {
	switch t.Codec {
	case media.H264:
		return &codecs.H264{}, nil
	case media.H265:
		return &codecs.H265{}, nil
	case media.AAC:
		config, err := media.ParseAAC(t.Config)
		return &codecs.MPEG4Audio{Config: config.AudioSpecificConfig}, err
	default:
		head, err := media.ParseOpusHead(t.Config)
		return &codecs.Opus{Desc: &substructs.OpusAudioDescriptor{ChannelConfigCode: head.Channels}}, err
	}
}

// Write implements media.Writer.
func (w *Writer) Write(f media.Frame) error {
	w.buf.Reset()
	if err := w.mux(f); err != nil {
		return err
	}
	_, err := w.out.Write(w.buf.Bytes())
	return err
}

func (w *Writer) mux(f media.Frame) error {
	t, track, pts := w.tracks[f.Track], w.muxer.Tracks[f.Track], ticks(f.PTS+w.shift)
	switch t.Codec {
	case media.AAC:
		return w.muxer.WriteMPEG4Audio(track, pts, [][]byte{f.Data})
	case media.Opus:
		return w.muxer.WriteOpus(track, pts, [][]byte{f.Data})
	}
	units := nal.Split(f.Data)
	if len(units) == 0 {
		return nil
	}
	if w.clocks[f.Track] == nil {
		w.clocks[f.Track] = media.NewDecodeClock([]int64{pts, pts + ticks(usualFrameTime)}, t.Picture.Reorder)
	}
	dts := w.clocks[f.Track].Next(pts)
	if t.Codec == media.H265 {
		return w.muxer.WriteH265(track, pts, dts, units)
	}
	return w.muxer.WriteH264(track, pts, dts, units)
}

// Close implements media.Writer.
func (*Writer) Close() error { return nil }
