package ts

import (
	"bytes"
	"io"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/formats/mpegts"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/codec/nal"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

const (
	// headroom is what the first PTS must leave for the DTS and the clock
	// reference before it, which cannot be negative.
	headroom = time.Second
	// usualFrameTime spaces the decoding times that come before the first PTS.
	usualFrameTime = time.Second / 30
)

// Writer is a container.Writer. It writes each frame at once.
type Writer struct {
	out    io.Writer
	buf    bytes.Buffer
	muxer  *mpegts.Writer
	tracks []container.Track
	clocks []*container.DecodeClock
	shift  time.Duration // whole seconds, added to every time

	hasWritten  bool
	clockTrack  int // the first that was written, which has the PCR
	sequel      sequel
	needsTables bool // they have changed
}

// NewWriter returns a writer of the given tracks.
func NewWriter(out io.Writer, tracks []container.Track) (*Writer, error) {
	w := &Writer{out: out, tracks: tracks, clocks: make([]*container.DecodeClock, len(tracks))}
	w.muxer = &mpegts.Writer{W: &w.buf}
	w.sequel.counters = map[uint16]byte{}
	for _, t := range tracks {
		described, err := describe(t)
		if err != nil {
			return nil, err
		}
		w.muxer.Tracks = append(w.muxer.Tracks, described)
		w.shift = max(w.shift, (headroom - t.Start + time.Second - 1).Truncate(time.Second))
	}
	return w, w.muxer.Initialize()
}

func describe(t container.Track) (*mpegts.Track, error) {
	described, err := tags[t.Codec].describe(t.Config)
	return &mpegts.Track{Codec: described, Language: t.Label.ThreeLetters()}, err
}

// Write implements container.Writer.
func (w *Writer) Write(f container.Frame) error {
	w.buf.Reset()
	if w.needsTables {
		w.needsTables = false
		if _, err := w.muxer.WriteTables(); err != nil {
			return err
		}
	}
	if err := w.mux(f); err != nil {
		return err
	}
	if !w.hasWritten && w.buf.Len() > 0 {
		w.hasWritten = true
		w.clockTrack = f.Track
	}
	return w.flush()
}

func (w *Writer) flush() error {
	w.sequel.mend(w.buf.Bytes())
	_, err := w.out.Write(w.buf.Bytes())
	return err
}

func (w *Writer) mux(f container.Frame) error {
	t, track, pts := w.tracks[f.Track], w.muxer.Tracks[f.Track], ticks(f.PTS+w.shift)
	if own, raw := codec.CutADTS(f.Data); t.Codec == codec.AAC && own != nil { // its config has changed
		described, err := describeAAC(own)
		if err != nil {
			return nil //nolint:nilerr // one damaged frame must not end the recording
		}
		track.Codec = described
		t.Config = own
		f.Data = raw
	}
	if !codec.IsVideo(t.Codec) {
		return tags[t.Codec].writeAudio(w.muxer, track, pts, [][]byte{withLayout(t, f.Data)})
	}
	units := nal.Split(f.Data)
	if len(units) == 0 {
		return nil
	}
	if w.clocks[f.Track] == nil {
		w.clocks[f.Track] = container.NewDecodeClock([]int64{pts, pts + ticks(usualFrameTime)}, t.Picture.Reorder)
	}
	dts := w.clocks[f.Track].Next(pts)
	return tags[t.Codec].writeVideo(w.muxer, track, pts, dts, units)
}

// Close implements container.Writer. It ends the file with the tables, so that a last picture which happens to
// fill its last packet cannot be taken for one that was cut off.
func (w *Writer) Close() error {
	if !w.hasWritten {
		return nil
	}
	w.buf.Reset()
	if _, err := w.muxer.WriteTables(); err != nil {
		return err
	}
	return w.flush()
}

// withLayout puts before a frame of AAC the layout that its ADTS header has no number for. Every frame gets it,
// since a player may join anywhere.
func withLayout(t container.Track, frame []byte) []byte {
	if t.Codec != codec.AAC {
		return frame
	}
	config, _ := codec.ParseAAC(t.Config) // NewWriter has checked it
	if own, _ := codec.CutAACLayout(frame); own != nil || config.Layout == nil {
		return frame
	}
	return append(config.Layout, frame...)
}
