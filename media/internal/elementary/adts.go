package elementary

import (
	"encoding/binary"

	"github.com/dccpmedia/dccpmedia/internal/codec"
)

// ADTS is the Cutter of AAC with a header before each frame (ISO/IEC 14496-3 §1.A.2).
type ADTS struct {
	config []byte
}

// Config implements Cutter. It is that of the first frame.
func (a *ADTS) Config() []byte { return a.config }

// Cut implements Cutter.
func (a *ADTS) Cut(b []byte) (frame []byte, size int, _ error) {
	if len(b) < 7 {
		return nil, 0, nil
	}
	headerLen := 9 - 2*int(b[1]&1) // a checksum is optional
	size = int(binary.BigEndian.Uint32(b[3:]) >> 13 & 0x1fff)
	if b[0] != 0xff || b[1]&0xf6 != 0xf0 || size < headerLen {
		return nil, 1, nil
	}
	if size > len(b) {
		return nil, 0, nil
	}
	object := b[2]>>6 + 1
	rate := b[2] >> 2 & 0xf
	channels := b[2]&1<<2 | b[3]>>6
	config := []byte{object<<3 | rate>>1, rate<<7 | channels<<3}
	frame = b[headerLen:size]

	// The header has no number for an unusual layout of channels. Some frames then begin with an element that
	// describes it, which other containers keep in the config.
	if channels == 0 {
		var layout []byte
		layout, frame = codec.CutAACLayout(frame)
		if layout == nil && a.config == nil {
			return nil, size, nil
		}
		config = append(config, layout...)
	}
	if a.config != nil {
		return frame, size, nil
	}
	if b[6]&3 != 0 {
		return nil, 0, codec.Unsupported("AAC with several blocks to a frame")
	}
	if _, err := codec.AAC.Sound(config); err != nil {
		return nil, 0, err
	}
	a.config = config
	return frame, size, nil
}
