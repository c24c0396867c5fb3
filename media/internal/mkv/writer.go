package mkv

import (
	"encoding/binary"
	"io"
	"math"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

const (
	writeScale = time.Millisecond

	// A cluster is written once it spans this much time, or holds this many bytes.
	clusterTime  = 500 * time.Millisecond
	clusterBytes = 2 << 20

	maxCueBytes = 16 << 20 // ten days of them
)

// Writer is a container.Writer. It writes whole clusters into a segment of unknown
// size. If the output is an io.WriterAt, Close adds the size, the duration and an index.
type Writer struct {
	out    io.Writer
	tracks []outTrack
	header []byte // until it is written
	// Positions in the file.
	size, segment, durationAt int64

	cluster []byte
	span    int64 // the most that a cluster may cover
	time    int64 // of the cluster, in units of writeScale like all times here
	end     int64
	cued    int // the track that the index follows
	lastCue int64
	cues    []byte
}

type outTrack struct {
	packer     codec.Packer
	delay      int64
	last, step int64 // the greatest time so far, and the least step between two
}

// seekHead points at the index. Its size does not depend on where that is.
func seekHead(cues int64) []byte {
	position := idSeekPosition.of(binary.BigEndian.AppendUint64(nil, uint64(cues)))
	return idSeekHead.of(idSeek.of(idSeekID.of(idCues.appendTo(nil)), position))
}

// roomFor returns a void that a small element can replace.
func roomFor(element []byte) []byte { return idVoid.of(make([]byte, len(element)-2)) }

// NewWriter returns a writer of the document type "matroska" or "webm".
func NewWriter(out io.Writer, tracks []container.Track, docType string) (*Writer, error) {
	w := &Writer{out: out, span: units(clusterTime), lastCue: math.MinInt32}
	w.cued = max(slices.IndexFunc(tracks, func(t container.Track) bool { return codec.IsVideo(t.Codec) }), 0)
	var entries [][]byte
	for i, t := range tracks {
		entry, delay, err := trackEntry(uint64(i+1), t)
		if err != nil {
			return nil, err
		}
		entries = append(entries, entry)
		w.tracks = append(w.tracks, outTrack{
			packer: t.Codec.NewPacker(t.Config),
			delay:  units(delay),
			last:   units(t.Start) + units(delay),
		})
	}
	h := idEBML.of(idDocType.text(docType), idDocTypeVersion.uint(4), idDocTypeReadVersion.uint(2))
	h = appendNumber(idSegment.appendTo(h), unknownSize, 8)
	w.segment = int64(len(h))
	duration := roomFor(idDuration.float(0))
	h = slices.Concat(h, roomFor(seekHead(0)),
		idInfo.of(idTimestampScale.uint(uint64(writeScale)),
			idMuxingApp.text("dccpmedia"), idWritingApp.text("dccpmedia"), duration))
	w.durationAt = int64(len(h) - len(duration))
	w.header = slices.Concat(h, idTracks.of(entries...))
	w.size = int64(len(w.header))
	return w, nil
}

func units(d time.Duration) int64 { return int64(d.Round(writeScale) / writeScale) }

// SetFragmentTime implements container.Fragmenter. A block's time in its cluster has 16 bits.
func (w *Writer) SetFragmentTime(span time.Duration) { w.span = min(units(span), math.MaxInt16) }

// Write implements container.Writer.
func (w *Writer) Write(f container.Frame) error {
	t := &w.tracks[f.Track]
	at := max(units(f.PTS)+t.delay, 0)
	cue := f.Track == w.cued && f.Key && at-w.lastCue >= units(clusterTime)
	if cue || at-w.time >= w.span || at-w.time < math.MinInt16 || len(w.cluster) >= clusterBytes {
		if err := w.flush(); err != nil {
			return err
		}
	}
	if len(w.cluster) == 0 {
		w.time, w.cluster = at, append(w.cluster, idTimestamp.uint(uint64(at))...)
	}
	_, canIndex := w.out.(io.WriterAt)
	if cue {
		w.lastCue = at
	}
	if cue && canIndex && len(w.cues) < maxCueBytes {
		position := idCueTrackPositions.of(idCueTrack.uint(uint64(f.Track+1)),
			idCueClusterPosition.uint(uint64(w.size-w.segment)))
		w.cues = append(w.cues, idCuePoint.of(idCueTime.uint(uint64(at)), position)...)
	}
	if step := max(at-t.last, t.last-at); step > 0 && (t.step == 0 || step < t.step) {
		t.step = step
	}
	t.last = max(t.last, at)
	w.end = max(w.end, t.last+t.step-t.delay)

	var flags byte
	if f.Key {
		flags = flagKey
	}
	head := appendNumber(nil, int64(f.Track+1), 1+min((f.Track+1)/127, 1))
	head = append(binary.BigEndian.AppendUint16(head, uint16(at-w.time)), flags)
	data := t.packer.Pack(f.Data)
	w.cluster = append(append(idSimpleBlock.appendHeader(w.cluster, len(head)+len(data)), head...), data...)
	if w.span == 0 {
		return w.flush()
	}
	return nil
}

func (w *Writer) flush() error {
	if len(w.cluster) == 0 {
		return nil
	}
	b := append(idCluster.appendHeader(w.header, len(w.cluster)), w.cluster...)
	w.size += int64(len(b) - len(w.header))
	w.header, w.cluster = nil, w.cluster[:0]
	_, err := w.out.Write(b)
	return err
}

// Close implements container.Writer.
func (w *Writer) Close() error {
	file, seekable := w.out.(io.WriterAt)
	if err := w.flush(); err != nil || !seekable || w.header != nil {
		return err
	}
	if w.cues != nil {
		n, err := w.out.Write(idCues.of(w.cues))
		if err == nil {
			_, err = file.WriteAt(seekHead(w.size-w.segment), w.segment)
		}
		w.size += int64(n)
		if err != nil {
			return err
		}
	}
	if _, err := file.WriteAt(idDuration.float(float64(max(w.end, 1))), w.durationAt); err != nil {
		return err
	}
	_, err := file.WriteAt(appendNumber(nil, w.size-w.segment, 8), w.segment-8)
	return err
}
