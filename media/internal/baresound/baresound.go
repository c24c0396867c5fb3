// Package baresound reads sound that has no container: AAC in ADTS or LOAS, MP3 and MP2, AC-3 and E-AC-3.
//
// baresound.go gives the frames, and tags.go reads what encoders and libraries put around them.
package baresound

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/tick"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
	"github.com/dccpmedia/dccpmedia/media/internal/elementary"
)

// Format describes them all.
var Format = &container.Format{
	Title:     "bare sound",
	Reads:     "bare AAC, MP3 or AC-3",
	Recognize: recognize,
	Guesses:   true,
	Open:      func(in container.Input) (container.Reader, error) { return NewReader(in.Stream) },
}

// BufferLen is the least buffer that NewReader's input must have. It holds any frame and the next header.
const BufferLen = 64 << 10

// recognize wants a second frame after the first, as far as head can show, since some text begins like a header.
func recognize(head []byte) bool {
	if bytes.HasPrefix(head, id3Signature) {
		return true
	}
	cutter := elementary.Guess(head)
	if cutter == nil {
		return false
	}
	_, size, _ := cutter.Cut(head)
	if size == 0 {
		return len(head) == container.HeadLen
	}
	return len(head)-size < elementary.GuessLen || elementary.Guess(head[size:]) != nil
}

// Reader is a container.Reader. It reads straight through, so a pipe will do.
type Reader struct {
	container.Notes
	in     *bufio.Reader
	cutter elementary.Cutter
	track  container.Track
	rate   uint32
	first  []byte // read to describe the track, and not yet returned
	next   int64  // the time of the next frame, in samples
	astray bool   // bytes have been passed over since the last frame
}

// NewReader reads up to the first frame.
func NewReader(in *bufio.Reader) (*Reader, error) {
	r := &Reader{in: in}
	if err := r.findStart(); err != nil {
		return nil, err
	}
	first, err := r.cut()
	if err != nil {
		return nil, container.CutShort(err)
	}
	r.track, err = container.AudioTrack(r.cutter.Codec(), r.cutter.Config())
	if err != nil {
		return nil, err
	}
	sound, _ := r.track.Codec.Sound(r.track.Config)
	r.rate = sound.Rate
	r.first = first
	if delay, isInfo := readInfoFrame(first); isInfo && r.track.Codec == codec.MPEGAudio {
		r.first = nil
		r.next = -delay
	}
	r.WarnOfExtras()
	return r, nil
}

// findStart passes over tags and the zeros that may pad them, and chooses the cutter.
func (r *Reader) findStart() error {
	for {
		head, err := r.in.Peek(elementary.GuessLen)
		switch {
		case err != nil:
			return container.CutShort(err)
		case bytes.HasPrefix(head, id3Signature):
			if err := r.skipID3(); err != nil {
				return err
			}
		case head[0] == 0:
			_, _ = r.in.Discard(1)
		default:
			r.cutter = elementary.Guess(head)
			if r.cutter == nil {
				return errors.New("it does not begin with a frame of AAC, MP3 or AC-3")
			}
			return nil
		}
	}
}

// cut returns the next frame. It waits for no more input than that needs.
func (r *Reader) cut() ([]byte, error) {
	for need := 1; ; {
		_, readErr := r.in.Peek(need)
		b, _ := r.in.Peek(r.in.Buffered())
		if !r.astray && len(b) >= id3HeaderLen && bytes.HasPrefix(b, id3Signature) { // where files were joined
			if err := r.skipID3(); err != nil {
				return nil, err
			}
			continue
		}
		frame, size, err := r.cutter.Cut(b)
		switch {
		case err != nil:
			return nil, err
		case size > 0:
			frame = slices.Clone(frame)
			_, _ = r.in.Discard(size)
			r.astray = size == 1
			if len(frame) > 0 {
				return frame, nil
			}
			need = 1
		case errors.Is(readErr, io.EOF) && len(b) > 0 && !r.astray: // other bytes at the end are a tag
			return nil, container.ErrCutShort
		case readErr != nil:
			return nil, readErr
		default:
			need = len(b) + 1
		}
	}
}

// Tracks implements container.Reader.
func (r *Reader) Tracks() []container.Track { return []container.Track{r.track} }

// Read implements container.Reader.
func (r *Reader) Read() (_ container.Frame, err error) {
	data := r.first
	r.first = nil
	if data == nil {
		data, err = r.cut()
	}
	if err != nil {
		return container.Frame{}, err
	}
	pts := tick.Duration(r.next, r.rate)
	r.next += r.samples(r.track.Codec.Duration(r.track.Config, data))
	return container.Frame{Data: data, PTS: pts, DTS: pts, Key: true}, nil
}

func (r *Reader) samples(d time.Duration) int64 { return tick.Count(d, r.rate) }
