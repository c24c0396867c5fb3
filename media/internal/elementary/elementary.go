// Package elementary reads streams that mark their own frames, as MPEG-TS and bare files have them.
//
// elementary.go has the [Cutter] that finds frames of sound, and adts.go the one for AAC. order.go reads from the
// headers of H.264 and H.265 the order in which pictures are shown.
package elementary

// A Cutter finds the frames of one stream of sound.
type Cutter interface {
	// Cut returns the frame at the start of b, and its size with its header. The size is zero if b does not hold
	// it all. Bytes that are to be passed over have a size and no frame. The frame may point into b. An error
	// means that the stream cannot be carried.
	Cut(b []byte) (frame []byte, size int, _ error)
	// Config returns the config of the last frame.
	Config() []byte
}
