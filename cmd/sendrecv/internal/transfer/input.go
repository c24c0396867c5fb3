package transfer

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dccpmedia/dccpmedia/media"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/signaling"
)

// Pipe is the path that means standard input or output.
const Pipe = "-"

// A frameSource is a file, a pipe or a live source, or a loop or a switcher around files.
type frameSource = media.Source

// An opener reads a file from its start, each time that it is called. It tells warn what is left out.
type opener func(warn func(string)) (frameSource, error)

// ignoreWarning is for a second reading of a file, whose warnings the first has given.
func ignoreWarning(string) {}

// Input is a source of frames that has been checked.
type Input struct {
	Name string
	// Awaits says what a live input waits for. It is empty for a file or a pipe.
	Awaits string

	frames      frameSource
	live, loops bool
	isFile      bool // a regular one
	ladder      ladder
	closers     []io.Closer

	timing  media.Timing
	feed    atomic.Pointer[media.Feed]        // nil until start
	video   atomic.Pointer[rtpdccp.Stream]    // whose target the ladder follows
	session atomic.Pointer[signaling.Session] // the one that is being played to

	// Warnings wait in earlyWarnings until Send has set onWarning.
	warnings      sync.Mutex
	earlyWarnings []string
	onWarning     func(string)
}

// passthroughFlag names the flag in the library's hint, since the library knows of no flags.
var passthroughFlag = strings.NewReplacer("; passthrough would", "; --passthrough would")

func withPassthroughFlag(err error) error {
	if text := passthroughFlag.Replace(err.Error()); text != err.Error() {
		return errors.New(text)
	}
	return err
}

func (in *Input) warn(text string) {
	in.warnings.Lock()
	defer in.warnings.Unlock()
	text = in.Name + ": " + passthroughFlag.Replace(text)
	if in.onWarning == nil {
		in.earlyWarnings = append(in.earlyWarnings, text)
		return
	}
	in.onWarning(text)
}

// passWarningsTo gives tell the warnings so far, and all later ones.
func (in *Input) passWarningsTo(tell func(string)) {
	in.warnings.Lock()
	defer in.warnings.Unlock()
	in.onWarning = tell
	for _, text := range in.earlyWarnings {
		tell(text)
	}
	in.earlyWarnings = nil
}

// position is how far a stream has got, for any goroutine to read.
type position struct{ pts atomic.Int64 }

// Position returns the greatest PTS so far.
func (p *position) Position() time.Duration { return time.Duration(p.pts.Load()) }

func (p *position) advance(pts time.Duration) { p.pts.Store(int64(max(pts, p.Position()))) }

// InputOptions say how to read an input.
type InputOptions struct {
	// FrameRate is that of bare H.264 or H.265. Zero means the stream's own.
	FrameRate float64
	Loop      bool
	// Passthrough has MPEG-TS carried untouched.
	Passthrough bool
	// Timing overrides the guess at whether the input is live.
	Timing media.Timing
	// Renditions are the paths of other encodings of the input's video.
	Renditions []string
	// Silence is how long a live input may pause before it counts as over. Zero means for ever.
	Silence time.Duration
	// Waiting and Warning, if set, hear from an input that keeps Open waiting.
	Waiting, Warning func(string)
}

// Open opens a media file, a pipe or one of inputKinds, whichever its name or content shows it to be.
func Open(ctx context.Context, path string, o InputOptions) (*Input, error) {
	in := &Input{Name: path, loops: o.Loop, timing: o.Timing}
	if path == Pipe {
		in.Name = "standard input"
	}
	if o.Warning != nil {
		const slowOpening = 5 * time.Second // its warnings may be what explains the wait
		defer time.AfterFunc(slowOpening, func() { in.passWarningsTo(o.Warning) }).Stop()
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
func NewInput(name string, file io.ReaderAt, size int64, o InputOptions) (*Input, error) {
	in := &Input{Name: name, loops: o.Loop}
	if err := in.openFile(o.opener(file, size), o); err != nil {
		_ = in.Close()
		return nil, fmt.Errorf("cannot send %s: %w", name, err)
	}
	return in, nil
}

// read starts to read a media file or pipe.
func (o InputOptions) read(file io.Reader, warn func(string)) (frameSource, error) {
	cfg := &media.Config{FrameRate: o.FrameRate, Passthrough: o.Passthrough, Warn: warn}
	cfg.FollowTracks = !o.Loop && len(o.Renditions) == 0 // those read a file again, and need the same tracks
	reader, err := media.NewReader(file, cfg)
	if errors.Is(err, media.ErrUnknownFormat) {
		return nil, fmt.Errorf("%w, or SDP", err)
	} else if err != nil {
		return nil, withPassthroughFlag(err)
	}
	return reader, nil
}

func (o InputOptions) opener(file io.ReaderAt, size int64) opener {
	return func(warn func(string)) (frameSource, error) { return o.read(io.NewSectionReader(file, 0, size), warn) }
}

func (in *Input) open(path string, o InputOptions) (err error) {
	file := os.Stdin
	if path != Pipe {
		file, err = os.Open(path)
		if err != nil {
			if kind := inputKindOf(path, nil); kind != nil {
				return in.openLive(kind, path, nil, o)
			}
			return err
		}
		in.closers = append(in.closers, file)
	}
	info, err := file.Stat()
	if err != nil {
		return err
	}
	stream := bufio.NewReader(file)
	var head []byte
	if !o.Passthrough || info.Mode().IsRegular() { // otherwise the call is not to wait for the pipe
		head, _ = stream.Peek(16) // the next read meets the same error
	}
	if kind := inputKindOf(path, head); kind != nil {
		return in.openLive(kind, path, stream, o)
	}
	if info.Mode().IsRegular() {
		in.isFile = true
		return in.openFile(o.opener(file, info.Size()), o)
	}
	if err := o.checkSinglePass(); err != nil {
		return err
	}
	in.frames, err = o.read(stream, in.warn)
	return err
}

// checkSinglePass refuses the options that an input cannot have if it can be read only once.
func (o InputOptions) checkSinglePass() error {
	switch {
	case o.Loop:
		return errors.New("--loop needs a file, not a pipe or live RTP")
	case len(o.Renditions) > 0:
		return errors.New("--rendition needs a file, not a pipe or live RTP")
	default:
		return nil
	}
}

func (in *Input) openLive(kind *inputKind, path string, content io.Reader, o InputOptions) error {
	if err := o.checkSinglePass(); err != nil {
		return err
	}
	if o.Passthrough && !kind.passesThrough {
		return errors.New("--passthrough needs MPEG-TS in a file, in a pipe or on udp://")
	}
	source, err := kind.open(path, content, o, in.warn)
	if err != nil {
		return err
	}
	in.frames = source
	in.live = true
	// A source that has waited for its stream has a backlog, as a pipe has, which must not count as late.
	if _, hasWaited := source.(interface{ isLikePipe() }); !hasWaited {
		in.timing = cmp.Or(o.Timing, media.TimingLive)
		in.Awaits = kind.awaits(in.Name)
	}
	in.closers = append(in.closers, source)
	return nil
}

func (in *Input) openFile(open opener, o InputOptions) (err error) {
	if o.Timing == media.TimingLive {
		return errors.New("--input live needs a pipe or a socket, since a file would arrive all at once")
	}
	in.timing = media.TimingPaced
	if len(o.Renditions) > 0 {
		open, err = in.withRenditions(open, o)
		if err != nil {
			return err
		}
	}
	in.frames, err = open(in.warn)
	if err == nil && o.Loop {
		in.frames = newLooper(in.frames, open)
	}
	return err
}

func (in *Input) withRenditions(main opener, o InputOptions) (opener, error) {
	files := []namedFile{{in.Name, main}}
	for _, path := range o.Renditions {
		open, err := in.openRendition(path, o)
		if err != nil {
			return nil, fmt.Errorf("the rendition %s: %w", path, withoutPath(err))
		}
		files = append(files, namedFile{path, open})
	}
	return func(warn func(string)) (frameSource, error) { return newSwitcher(files, in.ladder.choose, warn) }, nil
}

func (in *Input) openRendition(path string, o InputOptions) (opener, error) {
	info, err := os.Stat(path) // before opening it, which would wait if it were a named pipe
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		return nil, errors.New("it is not a file")
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	in.closers = append(in.closers, file)
	return o.opener(file, info.Size()), nil
}

// Close frees the input's file and ports.
func (in *Input) Close() (err error) {
	for _, c := range in.closers {
		err = errors.Join(err, c.Close())
	}
	return err
}
