package elementary

import (
	"bytes"
	"encoding/binary"

	"github.com/dccpmedia/dccpmedia/internal/codec"
)

// MPEG is the Cutter of MP3 and MP2.
type MPEG struct {
	config []byte
	astray bool // bytes have been passed over since the last frame
}

// Config implements Cutter.
func (m *MPEG) Config() []byte { return m.config }

// Codec implements Cutter.
func (*MPEG) Codec() codec.Codec { return codec.MPEGAudio }

// Cut implements Cutter.
func (m *MPEG) Cut(b []byte) (frame []byte, size int, _ error) {
	const headerLen = 4
	if len(b) < headerLen {
		return nil, 0, nil
	}
	header, ok := codec.ParseMPEGAudio(b)
	// The sync word is short enough to turn up by chance, so after other bytes it takes two headers to be sure.
	if ok && m.astray {
		if len(b) < header.Size+headerLen {
			return nil, 0, nil
		}
		next, _ := codec.ParseMPEGAudio(b[header.Size:])
		ok = bytes.Equal(next.Config, header.Config)
	}
	m.astray = !ok
	switch {
	case !ok:
		return nil, 1, nil
	case len(b) < header.Size:
		return nil, 0, nil
	}
	m.config = header.Config
	return b[:header.Size], header.Size, nil
}

// AC3 is the Cutter of AC-3 and E-AC-3.
type AC3 struct {
	config []byte
	layout codec.AC3Layout // of the last frame
}

// Config implements Cutter.
func (a *AC3) Config() []byte { return a.config }

// Codec implements Cutter.
func (a *AC3) Codec() codec.Codec { return a.layout.Codec }

// Cut implements Cutter. Only the next header shows that a frame has no further substream. Where that has yet to
// come, the frame is taken to be made like the one before it.
func (a *AC3) Cut(b []byte) (frame []byte, size int, _ error) {
	if len(b) < codec.AC3HeaderLen {
		return nil, 0, nil
	}
	header, layout, ok := codec.InspectAC3(b)
	if !ok {
		return nil, 1, nil
	}
	after := len(b) - header.Size
	mayGoOn := layout.Parts < a.layout.Parts || a.config == nil && after > 0
	if after < 0 || after < codec.AC3HeaderLen && mayGoOn {
		return nil, 0, nil
	}
	if layout.Orphan {
		a.layout.Parts += layout.Parts
		return nil, header.Size, nil
	}
	a.config = header.Config
	a.layout = layout
	return b[:header.Size], header.Size, nil
}

// LOAS is the Cutter of AAC in LATM, with a sync word before each element (ISO/IEC 14496-3 §1.7.2).
type LOAS struct {
	config []byte
}

// Config implements Cutter.
func (l *LOAS) Config() []byte { return l.config }

// Codec implements Cutter.
func (*LOAS) Codec() codec.Codec { return codec.AAC }

func isLOAS(b []byte) bool { return b[0] == 0x56 && b[1]&0xe0 == 0xe0 }

// Cut implements Cutter.
func (l *LOAS) Cut(b []byte) (frame []byte, size int, _ error) {
	const headerLen = 3
	if len(b) < headerLen {
		return nil, 0, nil
	}
	if !isLOAS(b) {
		return nil, 1, nil
	}
	size = headerLen + int(binary.BigEndian.Uint16(b[1:])&0x1fff)
	if size > len(b) {
		return nil, 0, nil
	}
	element := codec.Bits{Data: b[headerLen:size]}
	if sameConfig := element.Flag(); !sameConfig {
		config, err := codec.ReadLATMConfig(&element)
		switch {
		case err != nil && l.config == nil:
			return nil, 0, err
		case err != nil:
			return nil, size, nil //nolint:nilerr // one damaged element does not end the stream
		}
		l.config = config
	}
	if l.config == nil {
		return nil, size, nil
	}
	return codec.ReadLATMFrame(&element), size, nil
}
