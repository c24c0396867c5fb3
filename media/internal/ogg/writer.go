package ogg

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/tick"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

const (
	pageSamples = codec.OpusClock / 5
	maxSegments = 255

	// maxGap bounds the silence that stands in for one gap.
	maxGap = 600 * codec.OpusClock
)

// Writer is a container.Writer.
type Writer struct {
	out     io.Writer
	head    codec.OpusHead
	buf     []byte // pages not yet written
	page    page
	samples int64 // in page
	span    int64 // the samples that fill a page
	zero    int64 // the granule position of PTS zero
}

// NewWriter returns a writer of one Opus track.
func NewWriter(out io.Writer, t container.Track) (*Writer, error) {
	head, err := codec.ParseOpusHead(t.Config)
	if err != nil {
		return nil, err
	}
	w := &Writer{out: out, head: head, span: pageSamples, page: page{flags: flagFirst, serial: rand.Uint32()}}
	for _, header := range [][]byte{head.Bytes(), tagsOf(t.Label)} {
		w.add(header, 0)
		w.endPage()
	}
	start := tick.Count(t.Start, codec.OpusClock)
	w.zero = max(int64(head.PreSkip), -start)
	w.page.granule = start + w.zero
	return w, nil
}

// SetFragmentTime implements container.Fragmenter.
func (w *Writer) SetFragmentTime(span time.Duration) {
	w.span = max(tick.Count(span, codec.OpusClock), 1)
}

func (w *Writer) add(packet []byte, samples int64) {
	segments := append(bytes.Repeat([]byte{fullSegment}, len(packet)/fullSegment), byte(len(packet)%fullSegment))
	if w.samples >= w.span || len(w.page.lacing)+len(segments) > maxSegments {
		w.endPage()
	}
	w.page.lacing, w.page.data = append(w.page.lacing, segments...), append(w.page.data, packet...)
	w.page.granule, w.samples = w.page.granule+samples, w.samples+samples
}

func (w *Writer) endPage() {
	w.buf = w.page.appendTo(w.buf)
	w.page, w.samples = page{granule: w.page.granule, serial: w.page.serial, sequence: w.page.sequence + 1}, 0
}

// Write implements container.Writer. Ogg has no gaps, so where packets are missing it
// writes empty ones, which a decoder conceals (RFC 7845 §4.1).
func (w *Writer) Write(f container.Frame) error {
	samples := codec.OpusSamples(f.Data)
	if samples == 0 || len(f.Data) >= fullSegment*maxSegments {
		return fmt.Errorf("the Opus packet at %v is damaged", f.PTS)
	}
	empty := w.head.EmptyPacket(f.Data)
	step, gap := codec.OpusSamples(empty), tick.Count(f.PTS, codec.OpusClock)+w.zero-w.page.granule
	if gap > maxGap {
		w.zero, gap = w.zero-gap, 0
	}
	for ; gap >= step-step/8; gap -= step { // other containers round their times
		w.add(empty, step)
	}
	w.add(f.Data, samples)
	return w.flush()
}

func (w *Writer) flush() (err error) {
	if len(w.buf) > 0 {
		_, err = w.out.Write(w.buf)
		w.buf = w.buf[:0]
	}
	return err
}

// Close implements container.Writer.
func (w *Writer) Close() error {
	w.page.flags = flagLast
	w.endPage()
	return w.flush()
}
