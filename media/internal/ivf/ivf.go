// Package ivf reads and writes IVF, which holds one track of VP8, VP9 or AV1. Its
// numbers are little-endian:
//
//	"DKIF" version (2) header size (2) codec (4) width (2) height (2)
//	rate (4) scale (4) frames (4) unused (4)
//	for each frame: size (4) time (8) data
package ivf

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"maps"
	"slices"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/tick"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

const (
	headerLen      = 32
	frameHeaderLen = 12
	countAt        = 24
)

var (
	le      = binary.LittleEndian
	fourCCs = map[codec.Codec]string{codec.VP8: "VP80", codec.VP9: "VP90", codec.AV1: "AV01"}
)

// Format describes IVF.
var Format = &container.Format{
	Title:    "IVF",
	Names:    []string{"ivf"},
	Codecs:   slices.Collect(maps.Keys(fourCCs)),
	OneTrack: true,
	Start: func(out io.Writer, tracks []container.Track) (container.Writer, error) {
		return NewWriter(out, tracks[0]), nil
	},
	Reads:        "IVF",
	MayStartLate: true,
	Recognize:    Recognize,
	Open:         func(in container.Input) (container.Reader, error) { return NewReader(in.Stream) },
}

// Recognize reports whether a file begins like IVF.
func Recognize(head []byte) bool { return bytes.HasPrefix(head, []byte("DKIF")) }

// Reader is a container.Reader.
type Reader struct {
	container.Notes
	in          io.Reader
	codec       codec.Codec
	rate, scale uint32
}

// NewReader reads the file's header.
func NewReader(in io.Reader) (*Reader, error) {
	h, err := container.ReadFrameData(in, headerLen)
	if err != nil {
		return nil, err
	}
	if _, err := container.ReadFrameData(in, int64(max(le.Uint16(h[6:]), headerLen)-headerLen)); err != nil {
		return nil, err
	}
	r := &Reader{in: in, rate: le.Uint32(h[16:]), scale: le.Uint32(h[20:])}
	if r.rate == 0 || r.scale == 0 {
		return nil, errors.New("its time base is zero")
	}
	for c, fourCC := range fourCCs {
		if fourCC == string(h[8:12]) {
			r.codec = c
			return r, nil
		}
	}
	return nil, codec.Unsupported(h[8:12])
}

// Tracks implements container.Reader.
func (r *Reader) Tracks() []container.Track { return []container.Track{{Codec: r.codec}} }

// Read implements container.Reader.
func (r *Reader) Read() (container.Frame, error) {
	var h [frameHeaderLen]byte
	if n, err := io.ReadFull(r.in, h[:]); err != nil && n > 0 {
		return container.Frame{}, container.CutShort(err)
	} else if err != nil {
		return container.Frame{}, err
	}
	data, err := container.ReadFrameData(r.in, int64(le.Uint32(h[:])))
	pts := tick.Duration(int64(le.Uint64(h[4:]))*int64(r.scale), r.rate)
	return container.Frame{Data: data, PTS: pts, DTS: pts, Key: codec.IsKeyframe(r.codec, data)}, err
}

// Writer is a container.Writer.
type Writer struct {
	out    io.Writer
	codec  codec.Codec
	buf    []byte
	frames uint32
}

// NewWriter returns a writer of one track.
func NewWriter(out io.Writer, t container.Track) *Writer {
	h := append([]byte("DKIF\x00\x00\x20\x00"), fourCCs[t.Codec]...)
	h = le.AppendUint16(le.AppendUint16(h, uint16(t.Picture.Width)), uint16(t.Picture.Height))
	h = le.AppendUint64(le.AppendUint32(le.AppendUint32(h, codec.VideoClock), 1), 0)
	return &Writer{out: out, codec: t.Codec, buf: h}
}

// Write implements container.Writer.
func (w *Writer) Write(f container.Frame) error {
	data, err := w.codec.Delimited(f.Data)
	if err != nil {
		return err
	}
	b := le.AppendUint32(w.buf, uint32(len(data)))
	b = le.AppendUint64(b, uint64(tick.Count(f.PTS, codec.VideoClock)))
	b = append(b, data...)
	w.buf = b[:0]
	w.frames++
	_, err = w.out.Write(b)
	return err
}

// Close fills in the number of frames, if the output is an io.WriterAt.
func (w *Writer) Close() (err error) {
	if file, ok := w.out.(io.WriterAt); ok && w.frames > 0 {
		_, err = file.WriteAt(le.AppendUint32(nil, w.frames), countAt)
	}
	return err
}
