package mp4

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	gomp4 "github.com/abema/go-mp4"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/tick"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

// The limits on a file's index. A day of video at 60 frames a second is 5 million samples.
const (
	maxIndexBox = 256 << 20
	maxSamples  = 1 << 24
)

// Format describes MP4.
var Format = &container.Format{
	Title:   "MP4",
	Names:   []string{"mp4", "mov", "m4v", "m4a"},
	Codecs:  writtenCodecs(),
	Rotates: true,
	Keeps:   container.KeepsLabel | container.KeepsLook | container.KeepsEdit,
	Start: func(out io.Writer, tracks []container.Track) (container.Writer, error) {
		return NewWriter(out, tracks)
	},
	Reads:     "MP4, MOV",
	Recognize: Recognize,
	Open:      open,
	ReadAhead: readAhead,
}

func open(in container.Input) (container.Reader, error) {
	isFragmented := false
	openMovie := func() (_ container.Reader, err error) {
		var r *Reader
		if in.File == nil {
			r, err = NewPipeReader(in.Stream)
		} else {
			r, err = NewReader(in.File, in.File.Size())
		}
		if err != nil {
			return nil, err
		}
		for _, t := range r.tracks {
			t.noteHiddenStart()
		}
		isFragmented = r.fragmented
		return r, nil
	}
	var r container.Reader
	var err error
	if in.File == nil {
		r, err = container.Chain(in, beginsMovie, openMovie)
	} else {
		r, err = openMovie()
	}
	// Fragments may come from the middle of a live stream. Any other file starts late only by its edit list.
	if err == nil && isFragmented {
		r = container.Rebase(r)
	}
	return r, err
}

// readAhead is zero for a file, whose index puts its frames in order. In a pipe, a fragment has all of one
// track before any of the next.
func readAhead(in container.Input) time.Duration {
	return pick(in.File == nil, container.FileReadAhead, 0)
}

// Reader is a container.Reader. It holds the file's index in memory, not its media.
type Reader struct {
	container.Notes
	file    io.ReaderAt
	size    int64
	pipe    *pipe // nil for a file that can be read in any order
	next    int64 // where the boxes that have not been read begin
	tracks  []*track
	samples int // indexed and not yet read

	hasMovie, fragmented bool
	cut                  error // why a fragmented file ends early, to be told after its last whole sample
}

type track struct {
	container.Track
	id        uint32
	timescale uint32
	editStart int64 // in ticks of the media
	sound     codec.Sound
	shift     time.Duration // from the edit list
	entries   []codec.Unpacker
	defaults  gomp4.Trex
	samples   []sample // those not yet read
	end       int64    // the DTS after the last sample

	fragmentEntry uint8 // of the fragment being indexed
	lastEntry     uint8 // of the last sample read
}

type sample struct {
	offset, dts int64
	size        uint32
	ptsOffset   int32
	key         bool
	entry       uint8 // in the stsd box, from zero
}

// Recognize reports whether a file begins like MP4 or QuickTime.
func Recognize(head []byte) bool {
	firstBoxes := []string{"ftyp", "moov", "mdat", "wide", "free", "skip", "styp"}
	return len(head) >= 8 && slices.Contains(firstBoxes, string(head[4:8]))
}

// NewReader reads and checks the index of a file of the given size.
func NewReader(file io.ReaderAt, size int64) (*Reader, error) {
	r := &Reader{file: file, size: size}
	for {
		if err := r.readBox(); errors.Is(err, io.EOF) {
			break
		} else if r.fragmented && errors.Is(err, container.ErrCutShort) {
			r.cut = err
			break
		} else if err != nil {
			return nil, err
		}
	}
	r.tracks = slices.DeleteFunc(r.tracks, func(t *track) bool { return len(t.samples) == 0 })
	if r.cut != nil && len(r.tracks) == 0 {
		return nil, r.cut
	}
	return r, nil
}

// readBox takes in the next box at the top of the file.
func (r *Reader) readBox() error {
	if r.cut != nil {
		return r.cut
	}
	if r.fragmented && r.next < r.size && r.size-r.next < 8 {
		return container.ErrCutShort
	}
	if r.size-r.next < 8 || r.pipe != nil && r.pipe.endsAt(r.next, r.hasMovie) {
		return pick(r.hasMovie, io.EOF, errors.New("it has no moov box, so it is cut short or was never finished"))
	}
	h, err := readHeader(r.file, r.next, r.size)
	if err != nil {
		return err
	}
	r.next = h.end
	switch {
	case h.kind == "moov" && !r.hasMovie || h.kind == "moof":
		r.hasMovie = r.hasMovie || h.kind == "moov"
		return r.readIndex(h)
	case h.kind == "mdat" && r.pipe != nil && !r.hasMovie:
		return errors.New("its index is at its end, out of a pipe's reach; " +
			"name the file, or have it written as fragmented MP4 or MPEG-TS")
	default:
		return nil
	}
}

func (r *Reader) readIndex(h header) error {
	if h.end-h.body > maxIndexBox {
		return fmt.Errorf("its %s box is over the limit of %d MiB", h.kind, maxIndexBox>>20)
	}
	b := box{h.kind, make([]byte, h.end-h.body)}
	if _, err := r.file.ReadAt(b.body, h.body); err != nil && len(b.body) > 0 {
		return container.CutShort(err)
	}
	if h.kind == "moof" {
		return r.readFragment(b, h.start)
	}
	return r.readMovie(b)
}

// add appends a sample that lasts for duration ticks.
func (r *Reader) add(t *track, s sample, duration uint32) error {
	switch r.samples++; {
	case r.samples > maxSamples:
		return fmt.Errorf("it is over the limit of %d samples", maxSamples)
	case s.offset < 0 || s.offset > r.size-int64(s.size):
		return fmt.Errorf("%w: track %d has data at byte %d, and the file has %d",
			container.ErrCutShort, t.id, s.offset, r.size)
	case s.size > codec.MaxFrame:
		return fmt.Errorf("track %d has a frame of %d bytes, over the limit of %d MiB",
			t.id, s.size, codec.MaxFrame>>20)
	case s.size > 0:
		s.dts = t.end
		t.samples = append(t.samples, s)
	}
	t.end += int64(duration)
	return nil
}

// Tracks implements container.Reader.
func (r *Reader) Tracks() (tracks []container.Track) {
	for _, t := range r.tracks {
		tracks = append(tracks, t.Track)
	}
	return tracks
}

func (t *track) time(ticks int64) time.Duration { return tick.Duration(ticks, t.timescale) + t.shift }

// before reports whether t's next sample is to be read before u's.
func (r *Reader) before(t, u *track) bool {
	if r.pipe != nil {
		return t.samples[0].offset < u.samples[0].offset
	}
	return t.time(t.samples[0].dts) < u.time(u.samples[0].dts)
}

// Read implements container.Reader. The frames of a file come in order of DTS.
func (r *Reader) Read() (container.Frame, error) {
	for {
		next := -1
		for i, t := range r.tracks {
			if len(t.samples) > 0 && (next < 0 || r.before(t, r.tracks[next])) {
				next = i
			}
		}
		// In a pipe, the header of a sample's box comes before it.
		if next >= 0 && (r.pipe == nil || r.tracks[next].samples[0].offset < r.next) {
			r.samples--
			return r.readSample(next)
		}
		if err := r.readBox(); err != nil && next >= 0 {
			return container.Frame{}, container.CutShort(err)
		} else if err != nil {
			return container.Frame{}, err
		}
	}
}

func (r *Reader) readSample(track int) (container.Frame, error) {
	t := r.tracks[track]
	s := t.samples[0]
	t.samples = t.samples[1:]
	f := container.Frame{Track: track, PTS: t.time(s.dts + int64(s.ptsOffset)), DTS: t.time(s.dts), Key: s.key}
	if int(s.entry) >= len(t.entries) {
		s.entry = 0
	}
	data, err := container.ReadFrameData(io.NewSectionReader(r.file, s.offset, int64(s.size)), int64(s.size))
	if err == nil {
		f.Data, err = t.entries[s.entry].Unpack(data)
	}
	if err != nil {
		return f, fmt.Errorf("the frame at byte %d: %w", s.offset, err)
	}
	if s.entry != t.lastEntry && t.Codec.Facts().Syntax != 0 {
		f.Data = t.Codec.NewConfigKeeper(t.entries[s.entry].Config).Complete(f.Data, f.Key)
	}
	t.lastEntry = s.entry
	return f, nil
}
