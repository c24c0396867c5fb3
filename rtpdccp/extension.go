package rtpdccp

import (
	"slices"

	"github.com/pion/rtp"
)

// Extension is an RTP header extension (RFC 8285), as a=extmap describes it.
type Extension struct {
	ID  uint8
	URI string
}

// The extensions that a session writes and reads by itself.
const (
	// ExtensionMID names a packet's media section (RFC 9143 §15.2).
	ExtensionMID = "urn:ietf:params:rtp-hdrext:sdes:mid"
	// ExtensionOrientation carries Frame.Orientation (3GPP TS 26.114 §7.4.5).
	ExtensionOrientation = "urn:3gpp:video-orientation"
)

// Orientation is what to do to a decoded picture before showing it.
type Orientation struct {
	// Rotation is clockwise, in degrees: 0, 90, 180 or 270.
	Rotation int
	// Flip mirrors the picture left to right, after the rotation.
	Flip bool
}

// The extension's one byte is
//
//	0 0 0 0 camera flip quarter-turns(2)
const flipBit, turnBits = 4, 3

func (o Orientation) byte() byte {
	b := byte(o.Rotation/90) & turnBits
	if o.Flip {
		b |= flipBit
	}
	return b
}

func parseOrientation(b byte) Orientation {
	return Orientation{Rotation: 90 * int(b&turnBits), Flip: b&flipBit != 0}
}

// extensionID returns zero for an extension that was not agreed.
func (m *Media) extensionID(uri string) uint8 {
	if i := slices.IndexFunc(m.Extensions, func(e Extension) bool { return e.URI == uri }); i >= 0 {
		return m.Extensions[i].ID
	}
	return 0
}

func (m *Media) extension(h *rtp.Header, uri string) []byte {
	if id := m.extensionID(uri); id != 0 {
		return h.GetExtension(id)
	}
	return nil
}

// setExtension reports whether the extension is agreed and h could take it.
func (m *Media) setExtension(h *rtp.Header, uri string, value []byte) bool {
	id := m.extensionID(uri)
	if id == 0 || len(value) == 0 {
		return false
	}
	if !h.Extension {
		h.Extension, h.ExtensionProfile, h.Extensions = true, rtp.ExtensionProfileOneByte, nil
	}
	const maxShortID, maxShortValue = 14, 16 // of the one-byte form
	if h.ExtensionProfile == rtp.ExtensionProfileOneByte && (id > maxShortID || len(value) > maxShortValue) {
		h.ExtensionProfile = rtp.ExtensionProfileTwoByte
	}
	return h.SetExtension(id, value) == nil
}

// headerLen is the size of the longest header that WriteFrame makes.
func (m *Media) headerLen() int {
	var h rtp.Header
	m.setExtension(&h, ExtensionMID, []byte(m.MID))
	m.setExtension(&h, ExtensionOrientation, []byte{0})
	return h.MarshalSize()
}
