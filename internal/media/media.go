// Package media is what the readers and writers of media files have in common.
package media

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/codec/nal"
)

// Codec names a coding format.
type Codec string

// The codecs that files may hold.
const (
	H264 Codec = "H.264"
	H265 Codec = "H.265"
	VP8  Codec = "VP8"
	VP9  Codec = "VP9"
	AV1  Codec = "AV1"
	AAC  Codec = "AAC"
	Opus Codec = "Opus"
)

// Codecs lists them all.
var Codecs = []Codec{H264, H265, VP8, VP9, AV1, AAC, Opus}

// IsVideo tells video from audio.
func (c Codec) IsVideo() bool { return c != AAC && c != Opus }

// Kind returns "video" or "audio".
func (c Codec) Kind() string {
	if c.IsVideo() {
		return "video"
	}
	return "audio"
}

// Syntax returns the syntax of the codec's NAL units, or zero if it has none.
func (c Codec) Syntax() nal.Syntax {
	switch c {
	case H264:
		return nal.H264
	case H265:
		return nal.H265
	default:
		return 0
	}
}

// IsKey reports whether a frame's own bytes say that decoding can start at it.
func (c Codec) IsKey(frame []byte) bool {
	if !c.IsVideo() {
		return true
	}
	format, _ := codec.New(c.RTPName(), VideoClock, "") // video needs no parameters
	key, _ := format.Inspect(frame)
	return key
}

// VideoClock is the clock rate of video in RTP, and in most containers.
const VideoClock = 90000

// Track describes one track of a file.
type Track struct {
	Codec Codec
	// Config is what a decoder needs before the first frame: parameter sets in
	// Annex B form for H.264 and H.265, the sequence header for AV1, the
	// AudioSpecificConfig for AAC, and the OpusHead. Video may have it only in
	// its keyframes.
	Config      []byte
	Orientation Orientation

	// Writers need these too, which a Recorder takes from the first frame.
	Picture Picture
	Start   time.Duration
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

// Unsupported is the error for a track in a format that it names.
type Unsupported string

func (u Unsupported) Error() string {
	return fmt.Sprintf("its format, %.80q, cannot be carried", string(u))
}

// Unwrap returns errors.ErrUnsupported.
func (Unsupported) Unwrap() error { return errors.ErrUnsupported }

// Notes gives a Reader its Warnings method.
type Notes struct{ notes []string }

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
