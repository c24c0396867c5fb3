// Package elementary reads streams that mark their own frames, as MPEG-TS and bare files have them.
//
// elementary.go has the [Cutter] that finds frames of sound, and cutters.go and adts.go its kinds. order.go reads
// from the headers of H.264 and H.265 the order in which pictures are shown.
package elementary

import "github.com/dccpmedia/dccpmedia/internal/codec"

// A Cutter finds the frames of one stream of sound.
type Cutter interface {
	// Cut returns the frame at the start of b, and its size with its header. The size is zero if b does not hold
	// it all. Bytes that are to be passed over have a size and no frame. The frame may point into b. An error
	// means that the stream cannot be carried.
	Cut(b []byte) (frame []byte, size int, _ error)
	// Config returns the config of the last frame.
	Config() []byte
	// Codec returns the codec of the last frame.
	Codec() codec.Codec
}

// GuessLen is how many bytes Guess needs.
const GuessLen = codec.AC3HeaderLen

// Guess returns the Cutter for a stream that begins with a frame, or nil.
func Guess(head []byte) Cutter {
	_, isMPEG := codec.ParseMPEGAudio(head)
	_, isAC3 := codec.ParseAC3(head)
	switch {
	case len(head) < GuessLen:
		return nil
	case isMPEG:
		return &MPEG{}
	case isAC3:
		return &AC3{}
	case isADTS(head):
		return &ADTS{}
	case isLOAS(head):
		return &LOAS{}
	default:
		return nil
	}
}
