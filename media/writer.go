package media

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

// A Writer writes frames to a file or a pipe. It can be made before a call, when the tracks are not yet known:
// [Writer.Start] names them. What it has written is playable at any moment, even if it is never closed. Only one
// goroutine may use it at a time.
type Writer struct {
	out    io.Writer
	format *container.Format // nil until Start, if it is to suit the tracks
	warn   func(string)
	file   *os.File // nil unless the Writer created it
	path   string   // of that file

	fragmentTime time.Duration // zero leaves it to the container

	recorder    *container.Recorder // nil before Start
	places      []int               // each track's index among the recorder's, or -1 if it is left out
	isMultiplex bool                // its track is MPEG-TS that is passed through
	err         error               // why nothing more can be written
}

// Create creates a file, in the container that its extension names. It refuses to replace a file, with an error
// that matches fs.ErrExist. If no frame is written, Close removes the file again.
func Create(path string, cfg *Config) (*Writer, error) {
	c := cfg.withDefaults()
	c.Format = cmp.Or(c.Format, strings.TrimPrefix(filepath.Ext(path), "."))
	if formatNamed(c.Format) == nil {
		return nil, named(path, errFormatName(c.Format))
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return nil, err
	}
	w := newWriter(file, c)
	w.file = file
	w.path = path
	return w, nil
}

// NewWriter returns a Writer to out. It fails only if Config.Format is unknown.
//
// If out is an io.WriterAt too, as a new *os.File is, Close goes back to add the duration and an index. Its
// offset zero must then be where the writing began.
func NewWriter(out io.Writer, cfg *Config) (*Writer, error) {
	c := cfg.withDefaults()
	if formatNamed(c.Format) == nil && c.Format != "" {
		return nil, errFormatName(c.Format)
	}
	if file, ok := out.(*os.File); ok && !canGoBack(file) {
		out = struct{ io.Writer }{file}
	}
	return newWriter(out, c), nil
}

func newWriter(out io.Writer, c Config) *Writer {
	return &Writer{out: out, format: formatNamed(c.Format), warn: c.Warn, fragmentTime: c.FragmentTime}
}

func errFormatName(name string) error {
	return fmt.Errorf("the format %.40q is not one of %s", name, strings.Join(Formats(), ", "))
}

// canGoBack is false for a pipe, for a file that is appended to, and for one that has been written to.
func canGoBack(file *os.File) bool {
	offset, seekErr := file.Seek(0, io.SeekCurrent)
	_, writeErr := file.WriteAt(nil, 0)
	return offset == 0 && seekErr == nil && writeErr == nil
}

// Start names the tracks, once, before the first frame. It fails if the container cannot hold one of their
// codecs. A container of one track takes the first of its kind and warns of the rest, so Start returns the
// indexes of the tracks that are kept.
func (w *Writer) Start(tracks ...Track) (kept []int, _ error) {
	if w.recorder != nil {
		return nil, errors.New("media: the writer has been started already")
	}
	if len(tracks) == 0 {
		return nil, errors.New("media: there is no track to write")
	}
	var all, chosen []container.Track
	for i, t := range tracks {
		stored, err := t.stored()
		if err != nil {
			return nil, named(w.path, fmt.Errorf("track %d: %w", i+1, err))
		}
		all = append(all, stored)
	}
	format := cmp.Or(w.format, formatForPipe(all))
	kept, err := choose(format, all, w.warn)
	if err != nil {
		return nil, named(w.path, err)
	}
	w.places = slices.Repeat([]int{-1}, len(all))
	for place, i := range kept {
		w.places[i] = place
		chosen = append(chosen, all[i])
	}
	w.format = format
	w.isMultiplex = chosen[0].Codec == codec.MP2T
	w.recorder = container.NewRecorder(chosen, w.startContainer, w.warn)
	return kept, nil
}

// ErrTooLate is matched by the error of Add for a track that the container could have held from its start.
var ErrTooLate = errors.New("cannot gain a track once it has begun")

// Add gives a further track the next index, at any time after Start. MPEG-TS takes it with a new table of streams,
// and other containers only until their header is written. If Add fails, the track has its index all the same, and
// its frames are discarded.
func (w *Writer) Add(t Track) error {
	if w.recorder == nil {
		return errNotStarted
	}
	place := slices.Max(w.places) + 1
	w.places = append(w.places, -1)
	stored, err := t.stored()
	switch {
	case err != nil:
		return err
	case w.format.OneTrack:
		return fmt.Errorf("%s holds one track", w.format.Title)
	case !w.format.Takes(stored) || stored.Codec == codec.MP2T || w.isMultiplex:
		return fmt.Errorf("%s cannot hold it", w.format.Title)
	case !w.recorder.AddTrack(stored):
		return fmt.Errorf("%s %w", w.format.Title, ErrTooLate)
	}
	w.places[len(w.places)-1] = place
	return nil
}

// startContainer is called once the first frames have shown what the header needs.
func (w *Writer) startContainer(tracks []container.Track) (container.Writer, error) {
	isRotated := func(t container.Track) bool { return t.Orientation != container.Orientation{} }
	if !w.format.Rotates && slices.ContainsFunc(tracks, isRotated) {
		w.warn("the video is rotated, which " + w.format.Title + " cannot say; to keep that, record to .mp4 or .mkv")
	}
	format := *w.format
	if _, canFinish := w.out.(io.WriterAt); !canFinish { // an edit list is completed at the end
		format.Keeps &^= container.KeepsEdit
	}
	format.WarnOfLosses(tracks, w.warn)
	writer, err := w.format.Start(w.out, tracks)
	if fragmenter, ok := writer.(container.Fragmenter); ok && err == nil && w.fragmentTime > 0 {
		fragmenter.SetFragmentTime(w.fragmentTime)
	}
	return writer, err
}

// Write writes a frame, or discards it if its track is not kept. Give each track's frames in decoding order, with
// Keyframe set. Video is skipped until a frame or the track's codec has given the size of the pictures, and keeps
// the orientation of its first frame. The Writer may keep Data. After a write has failed, all later ones do.
func (w *Writer) Write(f Frame) error {
	if w.err != nil {
		return w.err
	}
	if w.recorder == nil {
		return errNotStarted
	}
	if err := checkTrack(f, len(w.places)); err != nil {
		return err
	}
	place := w.places[f.Track]
	if place < 0 || len(f.Data) == 0 {
		return nil
	}
	w.recorder.Orient(place, fileOrientation(f.Orientation))
	w.err = named(w.path, w.recorder.Write(container.Frame{Track: place, Data: f.Data, PTS: f.PTS, Key: f.Keyframe}))
	return w.err
}

// Close writes what is held back, and closes the file if Create created it. After a failed write it adds nothing
// to the file, and returns that error. Closing again does nothing.
func (w *Writer) Close() error {
	if errors.Is(w.err, errWriterClosed) {
		return nil
	}
	err := w.err
	w.err = errWriterClosed
	if err == nil && w.recorder != nil {
		err = named(w.path, w.recorder.Close())
	}
	if w.file == nil {
		return err
	}
	info, statErr := w.file.Stat()
	err = cmp.Or(err, w.file.Close())
	if statErr == nil && info.Size() == 0 {
		err = cmp.Or(err, os.Remove(w.path))
	}
	return err
}

var (
	errNotStarted   = errors.New("media: the writer has not been started")
	errWriterClosed = fmt.Errorf("media: %w", os.ErrClosed)
)
