// Package media is what the readers and writers of media files have in common.
package media

import "time"

// Codec names a coding format.
type Codec string

// The codecs that files may hold.
const (
	H264 Codec = "H.264"
	AAC  Codec = "AAC"
)

// Kind returns "video" or "audio".
func (c Codec) Kind() string {
	if c == AAC {
		return "audio"
	}
	return "video"
}

// Track describes one track of a file.
type Track struct {
	Codec Codec
	// Config is what a decoder needs before the first frame: parameter sets in
	// Annex B form for H.264, and the AudioSpecificConfig for AAC.
	Config []byte
}

// Frame is one picture or unit of audio, in the form of rtpdccp.Frame.
type Frame struct {
	Track    int // an index into the tracks
	Data     []byte
	PTS, DTS time.Duration // writers work out their own DTS
	Key      bool
}

// Reader reads a file's frames.
type Reader interface {
	Tracks() []Track
	// Warnings names what the file holds and the reader leaves out.
	Warnings() []string
	// Read returns the frames of all tracks in order of DTS, and then io.EOF.
	Read() (Frame, error)
}

// Writer writes frames to a file. Each track's come in decoding order.
type Writer interface {
	Write(Frame) error
	// Close writes what is held back. It does not close the file.
	Close() error
}
