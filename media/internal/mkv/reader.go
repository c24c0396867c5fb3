package mkv

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

// Reader is a container.Reader. It reads straight through, so a pipe will do.
type Reader struct {
	container.Notes
	in      *bufio.Reader
	tracks  []*track
	scale   time.Duration
	cluster int64 // its timestamp
	frames  []container.Frame

	offset    int64
	end       int64 // of the segment, if it says
	promised  int64 // the furthest end of an element that has been entered
	segments  int
	isChained bool // it ends before another EBML header

	hasAttachments bool // that have not been looked at
}

func open(in container.Input) (container.Reader, error) {
	if in.File != nil {
		return NewReader(in.Stream)
	}
	return container.Chain(in, Recognize, func() (container.Reader, error) { return newReader(in.Stream, true) })
}

// NewReader reads up to the first cluster.
func NewReader(in *bufio.Reader) (*Reader, error) { return newReader(in, false) }

func newReader(in *bufio.Reader, isChained bool) (*Reader, error) {
	r := &Reader{in: in, scale: time.Millisecond, end: math.MaxInt64, isChained: isChained}
	for name := id(0); name != idCluster; {
		var err error
		name, err = r.step()
		if err != nil {
			return nil, container.CutShort(err)
		}
	}
	if r.tracks == nil {
		return nil, errors.New("it does not list its tracks before its media")
	}
	if r.hasAttachments {
		r.noteAttachments(nil)
	}
	r.WarnOfExtras()
	return r, nil
}

// Tracks implements container.Reader.
func (r *Reader) Tracks() (tracks []container.Track) {
	for _, t := range r.tracks {
		tracks = append(tracks, t.Track)
	}
	return tracks
}

// Read implements container.Reader.
func (r *Reader) Read() (container.Frame, error) {
	for len(r.frames) == 0 {
		if _, err := r.step(); err != nil {
			r.WarnOfExtras() // any that followed the media unannounced
			return container.Frame{}, err
		}
	}
	f := r.frames[0]
	r.frames = r.frames[1:]
	return f, nil
}

// step reads one element. It walks into segments and clusters, whose children are
// known by their IDs alone, so it does not matter if their sizes are unknown.
func (r *Reader) step() (id, error) {
	if r.offset >= r.end || r.isChained && r.segments > 0 && r.headerFollows() {
		return 0, io.EOF
	}
	name, size, headerLen, err := readHeader(r.in)
	if errors.Is(err, io.EOF) && r.offset < r.promised {
		return 0, container.ErrCutShort
	} else if err != nil {
		return 0, err
	}
	r.offset += int64(headerLen)
	if name == idSegment || name == idCluster {
		return name, r.enter(name, size)
	}
	if size == unknownSize {
		return 0, errDamaged
	}
	r.offset += size
	isNeeded := slices.Contains([]id{idInfo, idTracks, idTimestamp, idSimpleBlock, idBlockGroup}, name)
	isTelling := (name == idSeekHead || name == idAttachments) && size <= codec.MaxFrame
	if !isNeeded && !isTelling {
		switch name {
		case idChapters:
			r.NoteExtra(container.Chapters)
		case idAttachments:
			r.noteAttachments(nil)
		}
		_, err := io.CopyN(io.Discard, r.in, size)
		return name, container.CutShort(err)
	}
	b, err := container.ReadFrameData(r.in, size)
	if err != nil {
		return 0, err
	}
	return name, r.take(name, b)
}

func (r *Reader) headerFollows() bool {
	const idLen = 4
	head, _ := r.in.Peek(idLen)
	return Recognize(head)
}

func (r *Reader) enter(name id, size int64) error {
	r.promised = max(r.promised, r.offset+size)
	if name != idSegment {
		return nil
	}
	if size != unknownSize {
		r.end = r.offset + size
	}
	r.segments++
	if r.segments > 1 {
		r.Warn("only its first segment is sent")
		return io.EOF
	}
	return nil
}

func (r *Reader) take(name id, b body) error {
	switch name {
	case idInfo:
		r.scale = cmp.Or(time.Duration(b.find(idTimestampScale).uint()), r.scale)
	case idTracks:
		if r.tracks == nil { // a live stream may repeat them
			return r.readTracks(b)
		}
	case idSeekHead:
		r.readSeekHead(b)
	case idAttachments:
		r.noteAttachments(b)
	case idTimestamp:
		r.cluster = int64(b.uint())
	case idSimpleBlock:
		return r.readBlock(b, false)
	case idBlockGroup:
		return r.readBlock(b.find(idBlock), b.find(idReferenceBlock) == nil)
	}
	return nil
}

func (r *Reader) readTracks(b body) error {
	r.tracks = []*track{}
	for i, entry := range b.all(idTrackEntry) {
		switch t, err := readTrack(entry); {
		case errors.Is(err, errors.ErrUnsupported):
			r.LeaveOut(i+1, err)
		case err != nil:
			return fmt.Errorf("track %d: %w", i+1, err)
		default:
			r.tracks = append(r.tracks, t)
			r.noteTrackExtras(entry)
		}
	}
	return nil
}

const flagKey = 0x80

// readBlock reads a block (§10):
//
//	track number   time from the cluster's (2)   flags   lacing   frames
func (r *Reader) readBlock(b []byte, key bool) error {
	number, width, err := readNumber(bytes.NewReader(b))
	if err != nil || len(b) < width+3 {
		return errDamaged
	}
	i := slices.IndexFunc(r.tracks, func(t *track) bool { return t.number == number })
	if i < 0 {
		return nil
	}
	t, b := r.tracks[i], b[width:]
	laces, err := unlace(b[3:], b[2]>>1&3)
	if err != nil {
		return err
	}
	// The delay is rounded as the times were, or frames would seem to start between ticks.
	pts := time.Duration(r.cluster+int64(int16(b[0])<<8|int16(b[1])))*r.scale - t.delay.Round(r.scale)
	key = key || b[2]&flagKey != 0 || !codec.IsVideo(t.Codec)
	for _, data := range laces {
		if t.stripped != nil {
			data = slices.Concat(t.stripped, data)
		}
		data, err = t.unpacker.Unpack(data)
		if err != nil {
			return fmt.Errorf("the frame at %v: %w", pts, err)
		}
		r.frames = append(r.frames, container.Frame{Track: i, Data: data, PTS: pts, DTS: t.dts(pts), Key: key})
		if len(laces) > 1 {
			pts += cmp.Or(t.Codec.Duration(t.Config, data), t.frameTime)
		}
	}
	return nil
}

// dts makes up a decoding time, which Matroska does not keep.
func (t *track) dts(pts time.Duration) time.Duration {
	if t.Codec.Facts().Syntax == 0 {
		return pts
	}
	if t.clock == nil {
		picture, _ := t.Codec.Picture(t.Config, nil) // without it, the clock learns the depth
		t.clock = container.NewDecodeClock([]int64{int64(pts)}, picture.Reorder)
	}
	return time.Duration(t.clock.Next(int64(pts)))
}

// unlace returns the frames of a block (§10.3).
func unlace(b []byte, lacing byte) (frames [][]byte, _ error) {
	const none, xiph, fixed = 0, 1, 2
	if lacing == none {
		return [][]byte{b}, nil
	}
	if len(b) == 0 {
		return nil, errDamaged
	}
	sizes, in := make([]int64, b[0]), bytes.NewReader(b[1:]) // of all but the last
	for i := range sizes {
		var err error
		switch lacing {
		case xiph:
			for c := byte(255); c == 255 && err == nil; sizes[i] += int64(c) {
				c, err = in.ReadByte()
			}
		case fixed:
			sizes[i] = int64(in.Len() / (len(sizes) + 1))
		default:
			var width int
			sizes[i], width, err = readNumber(in)
			if i > 0 && err == nil { // a signed difference
				sizes[i] += sizes[i-1] - (1<<(7*width-1) - 1)
			}
		}
		if err != nil {
			return nil, errDamaged
		}
	}
	b = b[len(b)-in.Len():]
	for _, size := range sizes {
		if size < 0 || size > int64(len(b)) {
			return nil, errDamaged
		}
		frames, b = append(frames, b[:size:size]), b[size:]
	}
	return append(frames, b), nil
}
