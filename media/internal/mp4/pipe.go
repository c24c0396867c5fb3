package mp4

import (
	"bufio"
	"errors"
	"io"
	"math"
	"slices"
)

// pipe is an io.ReaderAt that can only move forward.
type pipe struct {
	r      *bufio.Reader
	offset int64
}

// NewPipeReader reads a file as it comes. Its moov box must precede its media, as
// it does in fragmented files. The frames come in the file's order.
func NewPipeReader(in *bufio.Reader) (*Reader, error) {
	p := &pipe{r: in}
	r := &Reader{file: p, pipe: p, size: math.MaxInt64}
	for !r.hasMovie {
		if err := r.readBox(); err != nil {
			return nil, err
		}
	}
	r.tracks = slices.DeleteFunc(r.tracks, func(t *track) bool { return !r.fragmented && len(t.samples) == 0 })
	return r, nil
}

func (p *pipe) skipTo(offset int64) error {
	if offset < p.offset {
		return errors.New("it lies before what has been read, out of a pipe's reach")
	}
	n, err := io.CopyN(io.Discard, p.r, offset-p.offset)
	p.offset += n
	return err
}

// endsAt reports whether the pipe has exactly that many bytes, or begins another movie there.
func (p *pipe) endsAt(offset int64, hasMovie bool) bool {
	if p.skipTo(offset) != nil {
		return false
	}
	head, err := p.r.Peek(8)
	return len(head) == 0 && errors.Is(err, io.EOF) || hasMovie && beginsMovie(head)
}

func beginsMovie(head []byte) bool {
	return len(head) >= 8 && (string(head[4:8]) == "ftyp" || string(head[4:8]) == "moov")
}

func (p *pipe) ReadAt(b []byte, offset int64) (int, error) {
	if err := p.skipTo(offset); err != nil {
		return 0, err
	}
	n, err := io.ReadFull(p.r, b)
	p.offset += int64(n)
	return n, err
}
