// Package container is what the readers and writers of all containers have in common.
//
// format.go has the [Format] by which a container's package describes itself, and container.go the tracks and
// frames that it reads and writes. interleave.go puts any reader's frames in order, and chain.go reads
// on past a new header. recorder.go stands before
// any writer, and waits for what its header needs. dts.go makes up decoding times where none were kept.
// look.go and label.go have what a file says of a track besides its codec, and keeps.go and extras.go warn of
// what is lost.
package container

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
)

// Track describes one track of a file.
type Track struct {
	Codec codec.Codec
	// Config is what a decoder needs before the first frame. Video may have it only in its keyframes.
	Config      []byte
	Orientation Orientation
	Look        Look
	Label       Label

	// Writers need these too, which a Recorder takes from the first frame.
	Picture codec.Picture
	Start   time.Duration
}

// AudioTrack returns a track, or an error if its config is damaged or cannot be carried.
func AudioTrack(c codec.Codec, config []byte) (Track, error) {
	if head, err := codec.ParseOpusHead(config); err == nil { // containers have one tag for both kinds of Opus
		c = head.Codec()
	}
	_, err := c.Sound(config)
	return Track{Codec: c, Config: config}, err
}

// ConfigIn returns the config that a keyframe of a codec carries.
func ConfigIn(c codec.Codec, keyframe []byte) []byte {
	keeper := c.NewConfigKeeper(nil)
	keeper.Complete(keyframe, true)
	return keeper.Config()
}

// Orientation is what to do to a picture before showing it.
type Orientation struct {
	Mirror bool // left to right, before turning
	Turns  int  // clockwise quarters, from 0 to 3
}

// Frame is one picture or unit of audio, in the form of rtpdccp.Frame.
type Frame struct {
	Track    int // an index into the tracks
	Data     []byte
	PTS, DTS time.Duration // writers work out their own DTS
	Key      bool
	// Arrived is when the frame's last byte was read. A reader need set it only if it holds frames back.
	Arrived time.Time
}

// Reader gives frames, each track's in decoding order.
type Reader interface {
	Tracks() []Track
	// Warnings names what has been left out so far. The list only grows.
	Warnings() []string
	// Read returns the next frame, or io.EOF after the last. The caller may keep its Data.
	Read() (Frame, error)
}

// Writer writes frames to a file. Each track's come in decoding order. The file is
// playable after each of the writes that a Writer makes to it.
type Writer interface {
	Write(Frame) error
	// Close writes what is held back. It does not close the file.
	Close() error
}

// A Fragmenter is a Writer that gathers frames, and writes them together.
type Fragmenter interface {
	// SetFragmentTime says how much time the frames of one write may span.
	SetFragmentTime(time.Duration)
}

// A Grower is a Writer that can take a further track at any time.
type Grower interface {
	// AddTrack gives a track the next index. If it fails, the Writer goes on as it was.
	AddTrack(Track) error
}

// ErrCutShort means that a file ends in the middle of something.
var ErrCutShort = errors.New("it is cut short")

// CutShort returns ErrCutShort for any end of file, and other errors as they are.
func CutShort(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return ErrCutShort
	}
	return err
}

// ErrFrameTooLarge means that a frame is over codec.MaxFrame.
var ErrFrameTooLarge = fmt.Errorf("it has a frame over the limit of %d MiB", codec.MaxFrame>>20)

// ReadFrameData reads the size bytes of a frame.
func ReadFrameData(r io.Reader, size int64) ([]byte, error) {
	if size > codec.MaxFrame {
		return nil, ErrFrameTooLarge
	}
	b := make([]byte, size)
	_, err := io.ReadFull(r, b)
	return b, CutShort(err)
}

// Notes gives a Reader its Warnings method.
type Notes struct {
	notes      []string
	extras     []string
	extrasTold int // how many of them a warning has named
}

// Warnings implements Reader.
func (n *Notes) Warnings() []string { return n.notes }

// Warn adds a warning, unless there are very many.
func (n *Notes) Warn(format string, args ...any) {
	const most = 64
	if len(n.notes) < most {
		n.notes = append(n.notes, fmt.Sprintf(format, args...))
	}
}

// LeaveOut warns that a track, counted from one, is not read.
func (n *Notes) LeaveOut(track int, why error) { n.Warn("track %d is left out: %v", track, why) }
