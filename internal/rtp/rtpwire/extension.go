package rtpwire

import "github.com/pion/rtp"

// ExtensionID is the number that two ends have agreed on for a header extension (RFC 8285). Zero means
// that they have not agreed on it.
type ExtensionID uint8

// Get returns the extension's value in h, or nil.
func (id ExtensionID) Get(h *rtp.Header) []byte {
	if id == 0 {
		return nil
	}
	return h.GetExtension(uint8(id))
}

// Set puts the extension into h, and reports whether it is agreed and h could take it.
func (id ExtensionID) Set(h *rtp.Header, value []byte) bool {
	if id == 0 || len(value) == 0 {
		return false
	}
	if !h.Extension {
		h.Extension = true
		h.ExtensionProfile = rtp.ExtensionProfileOneByte
		h.Extensions = h.Extensions[:0]
	}
	const maxOneByteID, maxOneByteValue = 14, 16 // RFC 8285 §4.2
	needsTwoBytes := id > maxOneByteID || len(value) > maxOneByteValue
	if needsTwoBytes && h.ExtensionProfile == rtp.ExtensionProfileOneByte {
		h.ExtensionProfile = rtp.ExtensionProfileTwoByte
	}
	return h.SetExtension(uint8(id), value) == nil
}

// Delete takes the extension out of h.
func (id ExtensionID) Delete(h *rtp.Header) {
	if id.Get(h) != nil && h.DelExtension(uint8(id)) == nil && len(h.Extensions) == 0 {
		h.Extension = false
		h.ExtensionProfile = 0
		h.Extensions = nil
	}
}

// Orientation is what to do to a decoded picture before showing it. Its extension
// (3GPP TS 26.114 §7.4.5) is one byte:
//
//	0 0 0 0   camera(1)   flip(1)   quarter turns(2)
type Orientation struct {
	Rotation int  // clockwise, in degrees
	Flip     bool // left to right, after the rotation
}

const flipBit, turnBits = 0b100, 0b011

// Byte returns the value of the extension.
func (o Orientation) Byte() byte {
	b := byte(o.Rotation/90) & turnBits
	if o.Flip {
		b |= flipBit
	}
	return b
}

// ParseOrientation is the reverse of Byte.
func ParseOrientation(b byte) Orientation {
	return Orientation{Rotation: 90 * int(b&turnBits), Flip: b&flipBit != 0}
}
