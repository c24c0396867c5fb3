package container

import (
	"bufio"
	"io"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
)

// HeadLen is how much of a file Format.Recognize is shown, if there is that much. MPEG-TS needs the most:
// four packets of the largest size.
const HeadLen = 4 * 204

// How far to read ahead for a track that lags. A pipe may be slow, and then reading ahead is delay.
const (
	PipeReadAhead = time.Second
	FileReadAhead = 20 * time.Second
)

// A Format describes one kind of file. A container's package exports one for each kind that it writes.
type Format struct {
	// Title names the format in messages.
	Title string
	// Names are its extensions, the usual one first, and ffmpeg's name for it.
	Names []string
	// Codecs are those that it can be written with.
	Codecs []codec.Codec
	// Refuses, if set, picks out the tracks of those codecs that it cannot hold all the same.
	Refuses func(Track) bool
	// OneTrack says that it holds only one track. Its codecs are then all of one kind.
	OneTrack bool
	// Rotates says that it can store an Orientation.
	Rotates bool
	// Keeps is what else it can store of a track.
	Keeps Keeps
	// Start is nil for a format that is only read. It returns a writer.
	// If out is an io.WriterAt too, the writer may go back to complete the header.
	Start func(out io.Writer, tracks []Track) (Writer, error)

	// The rest is for reading. Where formats share a reader, only one of them has it.

	// Reads lists the kinds of file that Open reads, for messages.
	Reads string
	// Recognize reports whether a file begins like this format.
	Recognize func(head []byte) bool
	// Guesses says that the format has no signature, so Recognize is asked after those of the others.
	Guesses bool
	// Open returns a reader.
	Open func(Input) (Reader, error)
	// Check, if set, fails for a file that is damaged. It is not used on a pipe.
	Check func(file io.ReaderAt, size int64) error
	// MayStartLate says that its times may be those of some clock, so that its reader needs Rebase.
	MayStartLate bool
	// ReadAhead, if set, replaces PipeReadAhead and FileReadAhead.
	ReadAhead func(Input) time.Duration
}

// Input is what a reader reads from.
type Input struct {
	// Stream has the bytes from the first on.
	Stream *bufio.Reader
	// File has the same bytes, in any order. It is nil for a pipe.
	File *io.SectionReader
	// FrameRate is for a format without timestamps. Zero means the stream's own.
	FrameRate float64
	// FollowsTracks lets the reader add a track at the end of its list, before it returns the first frame of it.
	FollowsTracks bool
	// Warn, if set, takes the warnings that cannot wait, since no frame may ever follow them.
	Warn func(string)
}

// Holds reports whether the format can hold all of tracks.
func (f *Format) Holds(tracks []Track) bool {
	if f.OneTrack && len(tracks) != 1 {
		return false
	}
	return !slices.ContainsFunc(tracks, func(t Track) bool { return !f.Takes(t) })
}

// Takes reports whether the format can hold a track.
func (f *Format) Takes(t Track) bool {
	return slices.Contains(f.Codecs, t.Codec) && (f.Refuses == nil || !f.Refuses(t))
}
