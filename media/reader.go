package media

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/grow"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
	"github.com/dccpmedia/dccpmedia/media/internal/ts"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// A Reader gives the frames of a file, a pipe or a session. Only one goroutine may read at a time.
type Reader struct {
	tracks *grow.List[Track]
	read   func() (Frame, error)
	close  func() error // nil if there is nothing to free
	path   string       // for errors; empty unless the Reader opened the file
	file   *fileReader  // nil for a session
}

// Open opens a media file or a named pipe. See [NewReader].
func Open(path string, cfg *Config) (*Reader, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	r, err := NewReader(file, cfg)
	if err != nil {
		_ = file.Close()
		return nil, named(path, err)
	}
	r.close = file.Close
	r.path = path
	return r, nil
}

// NewReader tells the container from the content, and reads up to the first frame. It fails unless some track
// can be carried.
//
// If in is a regular *os.File, or has ReadAt and Size as a *bytes.Reader does, it is read from its first byte.
// Anything else is read once, as a pipe, and MP4 must then have its index first. A recording that was cut off gives
// the frames that are whole, and then an error.
func NewReader(in io.Reader, cfg *Config) (*Reader, error) {
	c := cfg.withDefaults()
	if isSane := c.FrameRate == 0 || c.FrameRate >= 0.01 && c.FrameRate <= 1000; !isSane {
		return nil, fmt.Errorf("the frame rate %v is not from 0.01 to 1000", c.FrameRate)
	}
	input := container.Input{File: randomAccess(in), FrameRate: c.FrameRate, Warn: c.Warn}
	input.FollowsTracks = c.FollowTracks
	if input.File != nil {
		in = io.NewSectionReader(input.File, 0, input.File.Size())
	}
	input.Stream = bufio.NewReaderSize(in, 64<<10)
	open := openContainer
	if c.Passthrough {
		open = openWhole
	}
	frames, err := open(input)
	if err != nil {
		return nil, err
	}

	file := &fileReader{frames: frames, isPipe: input.File == nil, warn: c.Warn}
	r := &Reader{tracks: &file.tracks, read: file.read, file: file}
	for _, stored := range frames.Tracks() {
		if err := file.addTrack(stored); err != nil {
			return nil, err
		}
	}
	if c.Passthrough && file.isPipe {
		return r, nil // the track is known, so a call need not wait for the stream
	}
	err = frames.AwaitFrame()
	file.passWarnings()
	if errors.Is(err, io.EOF) {
		return nil, errors.New("it has no frames")
	} else if err != nil {
		return nil, err
	}
	return r, nil
}

// Tracks returns the tracks that can be carried. There is at least one. They grow only with Config.FollowTracks, or
// in a Reader from [FollowSession]. Any goroutine may call it.
func (r *Reader) Tracks() []Track { return slices.Clone(r.tracks.All()) }

// Read returns the next frame, or io.EOF after the last. The caller may keep its Data. A file's frames come in
// order of DTS, and each of its keyframes has the parameter sets that decoding needs to start there.
func (r *Reader) Read() (Frame, error) {
	f, err := r.read()
	if errors.Is(err, io.EOF) {
		return f, io.EOF
	}
	return f, named(r.path, err)
}

// container lets a Feed see into a Reader, also where another type embeds it.
func (r *Reader) container() *fileReader { return r.file }

// Close frees the Reader, and closes the file if Open opened it.
func (r *Reader) Close() error {
	if r.close == nil {
		return nil
	}
	return r.close()
}

// randomAccess returns in as a file that can be read in any order, or nil.
func randomAccess(in io.Reader) *io.SectionReader {
	switch file := in.(type) {
	case *os.File:
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
			return io.NewSectionReader(file, 0, info.Size())
		}
	case interface {
		io.ReaderAt
		Size() int64
	}:
		return io.NewSectionReader(file, 0, file.Size())
	}
	return nil
}

// openContainer returns a reader of at least one track, whose frames come in order of DTS.
func openContainer(in container.Input) (*container.Interleaver, error) {
	head, err := in.Stream.Peek(container.HeadLen)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if len(head) == 0 {
		return nil, errors.New("it is empty")
	}
	format := recognize(head)
	if format == nil {
		return nil, ErrUnknownFormat
	}
	r, err := format.Open(in)
	if err == nil && format.Check != nil && in.File != nil {
		err = format.Check(in.File, in.File.Size())
	}
	if err != nil {
		return nil, err
	}
	if len(r.Tracks()) == 0 {
		return nil, errNoTrack(r.Warnings())
	}
	if format.MayStartLate {
		r = container.Rebase(r)
	}
	switch {
	case format.ReadAhead != nil:
		return container.Interleave(r, format.ReadAhead(in)), nil
	case in.File == nil:
		return container.Interleave(r, container.PipeReadAhead), nil
	default:
		return container.Interleave(r, container.FileReadAhead), nil
	}
}

func openWhole(in container.Input) (*container.Interleaver, error) {
	return container.Interleave(ts.NewWholeReader(in.Stream, in.File == nil), 0), nil
}

// errNoTrack names the codecs that would do, and why each of a file's tracks was left out.
func errNoTrack(reasons []string) error {
	var names []string
	for _, c := range codec.All() {
		if c != codec.MP2T {
			names = append(names, c.String())
		}
	}
	last := len(names) - 1
	text := fmt.Sprintf("it has no %s or %s track", strings.Join(names[:last], ", "), names[last])
	return errors.New(strings.Join(append([]string{text}, reasons...), "; "))
}

// fileReader turns a container's frames into this package's.
type fileReader struct {
	frames  *container.Interleaver
	isPipe  bool
	arrived time.Time // that of the last frame, if the container held it back
	tracks  grow.List[Track]
	stored  []storedTrack // by the container's index

	warn   func(string)
	warned int // how many of the container's warnings have been passed on
}

type storedTrack struct {
	index       int // among the Reader's tracks, or -1 if SDP cannot describe it
	keeper      codec.ConfigKeeper
	orientation rtpdccp.Orientation
}

// addTrack takes the container's next track.
func (r *fileReader) addTrack(stored container.Track) error {
	t, err := trackOf(stored)
	if err != nil {
		r.stored = append(r.stored, storedTrack{index: -1})
		return err
	}
	keeper := stored.Codec.NewConfigKeeper(stored.Config)
	r.stored = append(r.stored, storedTrack{r.tracks.Add(t), keeper, rtpOrientation(stored.Orientation)})
	return nil
}

// next returns the container's next frame of a track that can be carried.
func (r *fileReader) next() (container.Frame, error) {
	for {
		f, err := r.frames.Read()
		r.passWarnings()
		if err != nil {
			return f, err
		}
		for len(r.stored) <= f.Track {
			if err := r.addTrack(r.frames.Tracks()[len(r.stored)]); err != nil {
				r.warn(fmt.Sprintf("track %d is left out: %v", len(r.stored), err))
			}
		}
		if r.stored[f.Track].index >= 0 {
			return f, nil
		}
	}
}

func (r *fileReader) passWarnings() {
	for _, text := range r.frames.Warnings()[r.warned:] {
		r.warn(text)
		r.warned++
	}
}

func (r *fileReader) read() (Frame, error) {
	f, err := r.next()
	if err != nil {
		return Frame{}, err
	}
	t := &r.stored[f.Track]
	r.arrived = f.Arrived
	if len(f.Data) > 0 {
		f.Data = t.keeper.Complete(f.Data, f.Key)
	}
	return Frame{
		Frame: rtpdccp.Frame{Data: f.Data, PTS: f.PTS, Keyframe: f.Key, Orientation: t.orientation},
		Track: t.index,
		DTS:   f.DTS,
	}, nil
}
