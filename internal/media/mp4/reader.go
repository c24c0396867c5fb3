package mp4

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	gomp4 "github.com/abema/go-mp4"

	"github.com/dccpmedia/dccpmedia/internal/media"
	"github.com/dccpmedia/dccpmedia/internal/nal"
	"github.com/dccpmedia/dccpmedia/internal/payload"
	"github.com/dccpmedia/dccpmedia/internal/tick"
)

// The limits on a file's index. A day of video at 60 frames a second is 5 million samples.
const (
	maxIndexBox = 256 << 20
	maxSamples  = 1 << 24
)

// Reader is a media.Reader. It holds the file's index in memory, not its media.
type Reader struct {
	file     io.ReaderAt
	size     int64
	tracks   []*track
	warnings []string
	samples  int
}

type track struct {
	media.Track
	id         uint32
	timescale  uint32
	shift      time.Duration // from the edit list
	lengthSize int           // of a NAL unit's length
	defaults   gomp4.Trex
	samples    []sample // those not yet read
	end        int64    // the DTS after the last sample
}

type sample struct {
	offset, dts int64
	size        uint32
	ptsOffset   int32
	key         bool
}

// Recognize reports whether a file begins like MP4 or QuickTime.
func Recognize(head []byte) bool {
	return len(head) >= 8 && slices.Contains([]string{"ftyp", "moov", "mdat", "wide", "free", "skip", "styp"}, string(head[4:8]))
}

// NewReader reads and checks the index of a file of the given size.
func NewReader(file io.ReaderAt, size int64) (*Reader, error) {
	r := &Reader{file: file, size: size}
	var hasMovie bool
	for offset := int64(0); size-offset >= 8; {
		h, err := readHeader(file, offset, size)
		if err != nil {
			return nil, err
		}
		if h.kind == "moov" && !hasMovie || h.kind == "moof" {
			hasMovie = hasMovie || h.kind == "moov"
			if err := r.readIndex(h); err != nil {
				return nil, err
			}
		}
		offset = h.end
	}
	if !hasMovie {
		return nil, errors.New("it has no moov box, so it is cut short or was never finished")
	}
	r.tracks = slices.DeleteFunc(r.tracks, func(t *track) bool { return len(t.samples) == 0 })
	return r, nil
}

func (r *Reader) readIndex(h header) error {
	if h.end-h.body > maxIndexBox {
		return fmt.Errorf("its %s box is over the limit of %d MiB", h.kind, maxIndexBox>>20)
	}
	b := box{h.kind, make([]byte, h.end-h.body)}
	if _, err := r.file.ReadAt(b.body, h.body); err != nil && len(b.body) > 0 {
		return err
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
		return fmt.Errorf("it is cut short: track %d has data at byte %d, and the file has %d", t.id, s.offset, r.size)
	case s.size > payload.MaxFrame:
		return fmt.Errorf("track %d has a frame of %d bytes, over the limit of %d MiB", t.id, s.size, payload.MaxFrame>>20)
	case s.size > 0:
		s.dts = t.end
		t.samples = append(t.samples, s)
	}
	t.end += int64(duration)
	return nil
}

// Tracks implements media.Reader.
func (r *Reader) Tracks() (tracks []media.Track) {
	for _, t := range r.tracks {
		tracks = append(tracks, t.Track)
	}
	return tracks
}

// Warnings implements media.Reader.
func (r *Reader) Warnings() []string { return r.warnings }

func (t *track) time(ticks int64) time.Duration { return tick.Duration(ticks, t.timescale) + t.shift }

// Read implements media.Reader.
func (r *Reader) Read() (media.Frame, error) {
	f := media.Frame{Track: -1}
	for i, t := range r.tracks {
		if len(t.samples) > 0 && (f.Track < 0 || t.time(t.samples[0].dts) < f.DTS) {
			f.Track, f.DTS = i, t.time(t.samples[0].dts)
		}
	}
	if f.Track < 0 {
		return media.Frame{}, io.EOF
	}
	t := r.tracks[f.Track]
	s := t.samples[0]
	t.samples = t.samples[1:]
	f.PTS, f.Key, f.Data = t.time(s.dts+int64(s.ptsOffset)), s.key, make([]byte, s.size)

	if _, err := io.ReadFull(io.NewSectionReader(r.file, s.offset, int64(s.size)), f.Data); errors.Is(err, io.EOF) {
		return f, fmt.Errorf("it was cut short before byte %d while being read", s.offset)
	} else if err != nil {
		return f, fmt.Errorf("the frame at byte %d: %w", s.offset, err)
	}
	if t.lengthSize > 0 {
		units, err := nal.SplitPrefixed(f.Data, t.lengthSize)
		if err != nil {
			return f, fmt.Errorf("the frame at byte %d is damaged: %w", s.offset, err)
		}
		f.Data = nal.Append(make([]byte, 0, len(f.Data)), units...)
	}
	return f, nil
}
