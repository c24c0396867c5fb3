package transfer

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync/atomic"
	"time"

	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/plainrtp"
	"github.com/dccpmedia/dccpmedia/internal/media"
	"github.com/dccpmedia/dccpmedia/internal/media/container"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// Pipe is the path that means standard input or output.
const Pipe = "-"

// Input is a source of frames that has been checked.
type Input struct {
	media.Reader
	position
	Name string

	live, loops bool
	ladder      ladder
	closers     []io.Closer
}

// position is how far a stream has got, for any goroutine to read.
type position struct{ pts atomic.Int64 }

// Position returns the greatest PTS so far.
func (p *position) Position() time.Duration { return time.Duration(p.pts.Load()) }

func (p *position) advance(pts time.Duration) { p.pts.Store(int64(max(pts, p.Position()))) }

// InputOptions say how to read an input.
type InputOptions struct {
	container.Options
	Loop bool
	// Renditions are the paths of other encodings of the input's video.
	Renditions []string
	// Silence is how long plain RTP may pause before it counts as over.
	Silence time.Duration
}

// Open opens a media file, a pipe or an SDP file, whichever its content shows it to be.
func Open(ctx context.Context, path string, o InputOptions) (*Input, error) {
	in := &Input{Name: path, loops: o.Loop}
	if path == Pipe {
		in.Name = "standard input"
	}
	opened := make(chan error, 1)
	go func() { opened <- in.open(path, o) }() // a pipe may keep it waiting, and cannot be interrupted
	select {
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	case err := <-opened:
		if err != nil {
			_ = in.Close()
			return nil, fmt.Errorf("cannot send %s: %w", in.Name, withoutPath(err))
		}
		return in, nil
	}
}

// withoutPath is for messages that name the file already.
func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*os.PathError](err); ok {
		return pathErr.Err
	}
	return err
}

// NewInput reads a media file of the given size.
func NewInput(name string, file io.ReaderAt, size int64) (*Input, error) {
	reader, err := container.OpenFile(file, size, container.Options{})
	if err != nil {
		return nil, fmt.Errorf("cannot send %s: %w", name, err)
	}
	return &Input{Reader: reader, Name: name}, nil
}

func (in *Input) open(path string, o InputOptions) (err error) {
	file := os.Stdin
	if path != Pipe {
		if file, err = os.Open(path); err != nil {
			return err
		}
		in.closers = append(in.closers, file)
	}
	info, err := file.Stat()
	if err != nil {
		return err
	}
	stream := bufio.NewReader(file)
	head, _ := stream.Peek(16) // the next read meets the same error
	described := plainrtp.Recognize(head)
	switch {
	case o.Loop && (described || !info.Mode().IsRegular()):
		return errors.New("--loop needs a file, not a pipe or live RTP")
	case len(o.Renditions) > 0 && (described || !info.Mode().IsRegular()):
		return errors.New("--rendition needs a file, not a pipe or live RTP")
	case described:
		return in.listen(stream, o.Silence)
	case !info.Mode().IsRegular():
		in.Reader, err = container.OpenPipe(stream, o.Options)
		return err
	}
	reopen := func() (media.Reader, error) { return container.OpenFile(file, info.Size(), o.Options) }
	if len(o.Renditions) > 0 {
		if reopen, err = in.withRenditions(reopen, o); err != nil {
			return err
		}
	}
	if in.Reader, err = reopen(); err == nil && o.Loop {
		in.Reader = media.Loop(in.Reader, reopen)
	}
	return err
}

func (in *Input) withRenditions(main func() (media.Reader, error), o InputOptions) (func() (media.Reader, error), error) {
	sources := []media.Source{{Name: in.Name, Open: main}}
	for _, path := range o.Renditions {
		info, err := os.Stat(path)
		if err == nil && !info.Mode().IsRegular() {
			err = errors.New("it is not a file")
		}
		var file *os.File
		if err == nil {
			file, err = os.Open(path)
		}
		if err != nil {
			return nil, fmt.Errorf("the rendition %s: %w", path, withoutPath(err))
		}
		in.closers = append(in.closers, file)
		sources = append(sources, media.Source{Name: path, Open: func() (media.Reader, error) { return container.OpenFile(file, info.Size(), o.Options) }})
	}
	return func() (media.Reader, error) { return media.Renditions(sources, in.ladder.choose) }, nil
}

func readDescription(file io.Reader) (*plainrtp.Description, error) {
	body, err := io.ReadAll(io.LimitReader(file, 2*sdpdccp.MaxSize)) // enough to be refused by size
	if err != nil {
		return nil, err
	}
	return plainrtp.Parse(body)
}

func (in *Input) listen(file io.Reader, silence time.Duration) error {
	description, err := readDescription(file)
	if err != nil {
		return err
	}
	reader, err := plainrtp.Listen(description, silence)
	if err != nil {
		return err
	}
	in.Reader, in.live, in.closers = reader, true, append(in.closers, reader)
	return nil
}

// Live reports whether the input is plain RTP, whose frames come when they are due.
func (in *Input) Live() bool { return in.live }

// Close frees the input's file and ports.
func (in *Input) Close() (err error) {
	for _, c := range in.closers {
		err = errors.Join(err, c.Close())
	}
	return err
}
