package elementary

import (
	"bytes"
	"encoding/binary"

	"github.com/dccpmedia/dccpmedia/internal/codec"
)

// ADTS is the Cutter of AAC with a header before each frame (ISO/IEC 14496-3 §1.A.2).
type ADTS struct {
	config  []byte
	changed bool // a frame has had another config
}

// NewADTS returns a cutter that takes config for that of the first frame.
func NewADTS(config []byte) *ADTS { return &ADTS{config: config} }

// Config implements Cutter. It is that of the first frame.
func (a *ADTS) Config() []byte { return a.config }

// Cut implements Cutter. From a change of the config on, frames keep their headers: see codec.CutADTS.
func (a *ADTS) Cut(b []byte) (frame []byte, size int, _ error) {
	if len(b) < 7 {
		return nil, 0, nil
	}
	headerLen := 9 - 2*int(b[1]&1) // a checksum is optional
	size = int(binary.BigEndian.Uint32(b[3:]) >> 13 & 0x1fff)
	if !isADTS(b) || size < headerLen {
		return nil, 1, nil
	}
	if size > len(b) {
		return nil, 0, nil
	}
	config, frame := codec.CutADTS(b[:size])
	if a.config != nil && (a.changed || !bytes.HasPrefix(a.config, config)) {
		if _, err := codec.ParseAAC(config); err != nil {
			return nil, 1, nil //nolint:nilerr // it only looked like a header
		}
		a.changed = true
		return b[:size], size, nil
	}

	// The header has no number for an unusual layout of channels. Some frames then begin with an element that
	// describes it, which other containers keep in the config.
	if channels := config[1] >> 3 & 0xf; channels == 0 {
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

// Codec implements Cutter.
func (*ADTS) Codec() codec.Codec { return codec.AAC }

func isADTS(b []byte) bool { return b[0] == 0xff && b[1]&0xf6 == 0xf0 }
