package codec

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec/nal"
)

// A ConfigKeeper follows a stream's config as its frames change it.
type ConfigKeeper interface {
	// Config returns the config that is now in force.
	Config() []byte
	// Complete takes note of the next frame and returns it. A keyframe that lacks the config gets it put in,
	// so that decoding can start there.
	Complete(frame []byte, key bool) []byte
}

// fixedConfig is the keeper of a codec whose frames never carry a config.
type fixedConfig []byte

func (c fixedConfig) Config() []byte                     { return c }
func (fixedConfig) Complete(frame []byte, _ bool) []byte { return frame }

// MaxReorder is the largest decoded picture buffer of H.264 and H.265.
const MaxReorder = 16

// Picture is what a container's header says about video.
type Picture struct {
	Width, Height int
	// Reorder is how many frames may be decoded before a frame and shown after it.
	Reorder int
	// Record is the body of the codec's configuration box in MP4: avcC, hvcC, av1C or vpcC.
	Record []byte
	// What the bitstream itself says, which a container may override.
	Aspect Aspect
	Colour Colour
}

// checked returns p, or an error if its size does not fit the 16 bits that containers have for it.
func (p Picture) checked() (Picture, error) {
	if min(p.Width, p.Height) <= 0 || max(p.Width, p.Height) > math.MaxUint16 {
		return p, fmt.Errorf("its pictures claim a size of %dx%d", p.Width, p.Height)
	}
	return p, nil
}

// Sound is what a container's header says about audio.
type Sound struct {
	Rate     uint32 // samples a second
	Channels int
	// Delay is how much of the decoder's first output is to be thrown away.
	Delay time.Duration
	// PreRoll is how long the decoder must run after a seek before its output is right.
	PreRoll time.Duration
	// SampleSize is the bytes of one sample of all channels, if the codec is a kind of PCM. Bytes of the value
	// Silence are then silent.
	SampleSize int
	Silence    byte
}

// An Unpacker turns frames as MP4 and Matroska store them into frames as they are sent. The zero value leaves
// them as they are.
type Unpacker struct {
	Config     []byte // from the configuration record
	lengthSize int    // the bytes of the length before each NAL unit
	swapWidth  int    // the bytes of each sample, if they are to be reversed
}

// Unpack converts one frame, and may overwrite it.
func (u Unpacker) Unpack(data []byte) ([]byte, error) {
	for rest := data; u.swapWidth > 1 && len(rest) >= u.swapWidth; rest = rest[u.swapWidth:] {
		slices.Reverse(rest[:u.swapWidth])
	}
	if u.lengthSize == 0 {
		return data, nil
	}
	units, err := nal.SplitPrefixed(data, u.lengthSize)
	if err != nil && bytes.HasPrefix(data, []byte{0, 0, 0, 1}) { // some writers keep the start codes
		return data, nil
	}
	return nal.Append(make([]byte, 0, len(data)), units...), err
}

// A Packer is the reverse of an Unpacker, for one track.
type Packer interface {
	// Pack converts the next frame.
	Pack(frame []byte) []byte
	// ConfigInFrames reports whether the config has changed from the header's, and so has to stay in the frames.
	ConfigInFrames() bool
}

// plainPacker stores frames as they are.
type plainPacker struct{}

func (plainPacker) Pack(frame []byte) []byte { return frame }
func (plainPacker) ConfigInFrames() bool     { return false }
