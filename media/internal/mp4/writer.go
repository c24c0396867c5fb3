package mp4

import (
	"encoding/binary"
	"io"
	"math"
	"slices"
	"time"

	gomp4 "github.com/abema/go-mp4"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/fmp4"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/fmp4/seekablebuffer"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/tick"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

// A fragment is written once it spans this much time, or holds this many bytes.
const (
	fragmentTime  = time.Second
	fragmentBytes = 4 << 20
)

// Writer is a container.Writer. It writes whole fragments, so that what it has written
// is playable at any moment. If the output is an io.WriterAt, Close makes it an
// ordinary MP4, which players can seek in and whose edit lists they obey.
type Writer struct {
	out       io.Writer
	tracks    []*outTrack
	span      time.Duration // of a fragment
	fragments uint32
	held      int   // bytes of samples
	size      int64 // bytes written
	spare     int64 // where the header leaves room for an mdat's
	samples   int
}

type outTrack struct {
	container.Track
	timescale uint32
	sound     codec.Sound
	packer    codec.Packer

	held     []outSample
	clock    *container.DecodeClock
	shift    int64 // added to every time, and taken off again by the edit list
	duration int64 // of the last sample written
	index    index

	hasPCM  bool
	nextPCM int64 // the time after its last sample
}

type outSample struct {
	pts, dts int64
	timed    bool // dts is set
	key      bool
	data     []byte
}

// NewWriter returns a writer of the given tracks.
func NewWriter(out io.Writer, tracks []container.Track) (*Writer, error) {
	w := &Writer{out: out, span: fragmentTime}
	for _, t := range tracks {
		track := &outTrack{Track: t, timescale: codec.VideoClock, packer: t.Codec.NewPacker(t.Config)}
		if !codec.IsVideo(t.Codec) {
			sound, err := t.Codec.Sound(t.Config)
			if err != nil {
				return nil, err
			}
			track.sound = sound
			track.timescale = sound.Rate
			track.index.pcmSize = uint32(sound.SampleSize)
		}
		w.tracks = append(w.tracks, track)
	}
	return w, nil
}

// SetFragmentTime implements container.Fragmenter.
func (w *Writer) SetFragmentTime(span time.Duration) { w.span = span }

// Write implements container.Writer.
func (w *Writer) Write(f container.Frame) error {
	t := w.tracks[f.Track]
	s := outSample{pts: tick.Count(f.PTS, t.timescale), key: f.Key, data: t.packer.Pack(f.Data)}
	if t.sound.SampleSize > 0 {
		t.fitPCM(&s)
	}
	if len(s.data) == 0 && t.hasPCM {
		return nil
	}
	t.held, w.held = append(t.held, s), w.held+len(s.data)
	if w.held < fragmentBytes && tick.Duration(s.pts-t.held[0].pts, t.timescale).Abs() < w.span {
		return nil
	}
	return w.flush(false)
}

// Close implements container.Writer.
func (w *Writer) Close() error {
	if !slices.ContainsFunc(w.tracks, func(t *outTrack) bool { return len(t.held) > 0 }) {
		return nil
	}
	if err := w.flush(true); err != nil {
		return err
	}
	isTooLong := func(t *outTrack) bool { return t.hasPCM && t.index.duration > math.MaxUint32 }
	if file, ok := w.out.(io.WriterAt); ok && w.samples <= maxSamples && !slices.ContainsFunc(w.tracks, isTooLong) {
		return w.finish(file)
	}
	return nil
}

func (w *Writer) flush(final bool) error {
	if w.size == 0 {
		if err := w.writeHeader(); err != nil {
			return err
		}
	}
	w.fragments++
	part := fmp4.Part{SequenceNumber: w.fragments}
	w.held = 0
	for i, t := range w.tracks {
		if run := t.takeRun(final); run != nil {
			run.ID, part.Tracks = i+1, append(part.Tracks, run)
		}
		for _, s := range t.held {
			w.held += len(s.data)
		}
	}
	if len(part.Tracks) == 0 {
		return nil
	}
	var buf seekablebuffer.Buffer
	if err := part.Marshal(&buf); err != nil {
		return err
	}
	if err := w.write(buf.Bytes()); err != nil {
		return err
	}

	if _, canFinish := w.out.(io.WriterAt); !canFinish {
		return nil // an index would never be written
	}
	// The samples are the last bytes of the fragment, one track after another.
	position := w.size
	for _, run := range slices.Backward(part.Tracks) {
		for _, s := range run.Samples {
			position -= int64(len(s.Payload))
		}
		// Past the limit the file stays fragmented, and the index stops growing.
		w.samples += len(run.Samples)
		if w.samples <= maxSamples {
			w.tracks[run.ID-1].index.add(run.Samples, position)
		}
	}
	return nil
}

// stamp gives the held samples their decoding times.
func (t *outTrack) stamp() {
	if t.clock == nil && len(t.held) > 0 {
		var first []int64
		for _, s := range t.held {
			first = append(first, s.pts)
		}
		t.clock = container.NewDecodeClock(first, t.Picture.Reorder)
	}
	for i := range t.held {
		if s := &t.held[i]; !s.timed {
			s.dts, s.timed = t.clock.Next(s.pts), true
		}
	}
}

// takeRun returns the held samples whose durations are known: all but the last.
func (t *outTrack) takeRun(final bool) *fmp4.PartTrack {
	t.stamp()
	n := len(t.held) - pick(final, 0, 1)
	if n <= 0 {
		return nil
	}
	if t.index.samples == 0 {
		t.index.zero = -t.held[0].dts
	}
	run := &fmp4.PartTrack{BaseTime: uint64(max(t.held[0].dts+t.shift, 0))}
	for i, s := range t.held[:n] {
		if i+1 < len(t.held) {
			t.duration = t.held[i+1].dts - s.dts
		}
		if t.hasPCM {
			t.duration = int64(len(s.data) / t.sound.SampleSize)
		}
		run.Samples = append(run.Samples, &fmp4.Sample{
			Duration: uint32(min(max(t.duration, 1), math.MaxUint32)), PTSOffset: int32(s.pts - s.dts),
			IsNonSyncSample: !s.key, Payload: s.data,
		})
	}
	t.held = slices.Delete(t.held, 0, n)
	return run
}

// writeHeader waits for the first fragment, since only frames show where a track starts.
func (w *Writer) writeHeader() error {
	ftyp, moov, err := describeTracks(w.tracks)
	if err != nil {
		return err
	}
	moov, err = editTracks(moov, w.tracks, func(t *outTrack, trak box) (box, error) {
		if t.stamp(); len(t.held) > 0 {
			t.shift = max(-t.held[0].dts, 0)
		}
		return withEdits(trak, gomp4.ElstEntry{MediaTimeV1: t.shift})
	})
	if err != nil {
		return err
	}
	w.spare = int64(len(ftyp.appendTo(nil)))
	return w.write(parent("", ftyp, box{"free", make([]byte, 8)}, moov).body)
}

func (w *Writer) write(b []byte) error {
	_, err := w.out.Write(b)
	if err == nil {
		w.size += int64(len(b))
	}
	return err
}

// finish appends a complete index. Then one small write turns the spare box into
// an mdat that swallows the old header and the fragments.
func (w *Writer) finish(file io.WriterAt) error {
	_, moov, err := describeTracks(w.tracks) // anew, since the parameter sets may have changed
	if err == nil {
		moov, err = indexedMovie(moov, w.tracks)
	}
	if err != nil {
		return err
	}
	mdat := binary.BigEndian.AppendUint64([]byte("\x00\x00\x00\x01mdat"), uint64(w.size-w.spare))
	if err := w.write(moov.appendTo(nil)); err != nil {
		return err
	}
	_, err = file.WriteAt(mdat, w.spare)
	return err
}
