// Package ivf reads and writes IVF, which holds one track of VP8, VP9 or AV1. Its
// numbers are little-endian:
//
//	"DKIF" version (2) header size (2) codec (4) width (2) height (2) rate (4) scale (4) frames (4) unused (4)
//	for each frame: size (4) time (8) data
package ivf

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"

	"github.com/dccpmedia/dccpmedia/internal/codec/obu"
	"github.com/dccpmedia/dccpmedia/internal/media"
	"github.com/dccpmedia/dccpmedia/internal/tick"
)

const (
	headerLen      = 32
	frameHeaderLen = 12
	countAt        = 24
)

var (
	le      = binary.LittleEndian
	fourCCs = map[media.Codec]string{media.VP8: "VP80", media.VP9: "VP90", media.AV1: "AV01"}
)

// Recognize reports whether a file begins like IVF.
func Recognize(head []byte) bool { return bytes.HasPrefix(head, []byte("DKIF")) }

// Check fails if a file ends within a frame.
func Check(file io.ReaderAt, size int64) error {
	var b [frameHeaderLen]byte
	_, err := file.ReadAt(b[:], 0)
	offset := int64(max(le.Uint16(b[6:]), headerLen))
	for ; offset < size && err == nil; offset += frameHeaderLen + int64(le.Uint32(b[:])) {
		_, err = file.ReadAt(b[:], offset)
	}
	if offset > size {
		return media.ErrCutShort
	}
	return media.CutShort(err)
}

// Reader is a media.Reader.
type Reader struct {
	media.Notes
	in          io.Reader
	codec       media.Codec
	rate, scale uint32
}

// NewReader reads the file's header.
func NewReader(in io.Reader) (*Reader, error) {
	h, err := media.ReadFrameData(in, headerLen)
	if err != nil {
		return nil, err
	}
	if _, err := media.ReadFrameData(in, int64(max(le.Uint16(h[6:]), headerLen)-headerLen)); err != nil {
		return nil, err
	}
	r := &Reader{in: in, rate: le.Uint32(h[16:]), scale: le.Uint32(h[20:])}
	if r.rate == 0 || r.scale == 0 {
		return nil, errors.New("its time base is zero")
	}
	for codec, fourCC := range fourCCs {
		if r.codec = codec; fourCC == string(h[8:12]) {
			return r, nil
		}
	}
	return nil, media.Unsupported(h[8:12])
}

// Tracks implements media.Reader.
func (r *Reader) Tracks() []media.Track { return []media.Track{{Codec: r.codec}} }

// Read implements media.Reader.
func (r *Reader) Read() (media.Frame, error) {
	var h [frameHeaderLen]byte
	if n, err := io.ReadFull(r.in, h[:]); err != nil && n > 0 {
		return media.Frame{}, media.CutShort(err)
	} else if err != nil {
		return media.Frame{}, err
	}
	data, err := media.ReadFrameData(r.in, int64(le.Uint32(h[:])))
	pts := tick.Duration(int64(le.Uint64(h[4:]))*int64(r.scale), r.rate)
	return media.Frame{Data: data, PTS: pts, DTS: pts, Key: r.codec.IsKey(data)}, err
}

// Writer is a media.Writer.
type Writer struct {
	out    io.Writer
	codec  media.Codec
	buf    []byte
	frames uint32
}

// NewWriter returns a writer of one track.
func NewWriter(out io.Writer, t media.Track) *Writer {
	h := append([]byte("DKIF\x00\x00\x20\x00"), fourCCs[t.Codec]...)
	h = le.AppendUint16(le.AppendUint16(h, uint16(t.Picture.Width)), uint16(t.Picture.Height))
	h = le.AppendUint64(le.AppendUint32(le.AppendUint32(h, media.VideoClock), 1), 0)
	return &Writer{out: out, codec: t.Codec, buf: h}
}

// Write implements media.Writer.
func (w *Writer) Write(f media.Frame) error {
	var delimiter []byte
	if w.codec == media.AV1 {
		units, err := obu.Split(f.Data)
		if err != nil {
			return err
		}
		delimiter, f.Data = []byte{obu.TemporalDelimiter<<3 | 2, 0}, obu.Append(nil, units...)
	}
	b := le.AppendUint64(le.AppendUint32(w.buf, uint32(len(delimiter)+len(f.Data))), uint64(tick.Count(f.PTS, media.VideoClock)))
	b = append(append(b, delimiter...), f.Data...)
	w.buf = b[:0]
	w.frames++
	_, err := w.out.Write(b)
	return err
}

// Close fills in the number of frames, if the output is an io.WriterAt.
func (w *Writer) Close() (err error) {
	if file, ok := w.out.(io.WriterAt); ok && w.frames > 0 {
		_, err = file.WriteAt(le.AppendUint32(nil, w.frames), countAt)
	}
	return err
}
