package codec

import (
	"encoding/binary"
	"errors"
	"slices"

	bitstream "github.com/bluenviron/mediacommon/v2/pkg/codecs/vp9"
	"github.com/pion/rtp/codecs"
)

// VP9 has no config: each keyframe says all that a decoder needs.
var VP9 = register(&vp9Codec{defaults{Facts{
	Name:      "VP9",
	Kind:      Video,
	Rank:      40,
	SDP:       SDP{Name: "VP9", ClockRate: VideoClock},
	Essential: []Parameter{vp9Profile}, // RFC 9628 §6.1.2
	Profile:   vp9Profile,
	InWebRTC:  true,
}}})

var vp9Profile = Parameter{Name: "profile-id", Default: "0"}

type vp9Codec struct{ defaults }

func (*vp9Codec) NewFormat(uint32, map[string]string) (Format, error) { return &vp9Format{}, nil }

func (*vp9Codec) Picture(_, keyframe []byte) (Picture, error) {
	var h bitstream.Header
	if err := h.Unmarshal(keyframe); err != nil || h.ColorConfig == nil {
		return Picture{}, errors.New("the VP9 keyframe is damaged")
	}
	matrix := []uint8{Unspecified, 5, 1, 6, 7, 9, Unspecified, 0}[h.ColorConfig.ColorSpace&7]
	colour := NewColour(Unspecified, Unspecified, matrix, RangeOf(h.ColorConfig.ColorRange))
	return Picture{Width: h.Width(), Height: h.Height(), Record: vp9Record(&h), Colour: colour}.checked()
}

// vp9Record returns the body of a vpcC box.
func vp9Record(h *bitstream.Header) []byte {
	const unspecified = 2 // colour primaries, transfer function and matrix
	format := h.ColorConfig.BitDepth<<4 | h.ChromaSubsampling()<<1
	if h.ColorConfig.ColorRange {
		format |= 1
	}
	level := vp9Level(h.Width() * h.Height())
	return []byte{1, 0, 0, 0, h.Profile, level, format, unspecified, unspecified, unspecified, 0, 0}
}

// vp9Level returns the lowest usual level that allows pictures of that many samples. The stream states none.
func vp9Level(samples int) byte {
	levels := []struct {
		level      byte
		maxSamples int
	}{{21, 245760}, {30, 552960}, {31, 983040}, {40, 2228224}, {50, 8912896}}
	for _, l := range levels {
		if samples <= l.maxSamples {
			return l.level
		}
	}
	return 60
}

// vp9Format is RFC 9628. It sends in the non-flexible mode, and a superframe in one
// piece, as ffmpeg does. pion's payloader is not used, because it drops a frame
// whose header it cannot read.
type vp9Format struct {
	markedFormat
	copyingFormat
	ids pictureIDs
}

// The first byte of a descriptor (§4.2).
const (
	vp9HasID     = 0x80
	vp9Predicted = 0x40
	vp9Begin     = 0x08
	vp9End       = 0x04
	vp9Structure = 0x02

	vp9OneLayerWithSize = 0x10 // §4.2.1
	maxSuperframe       = 8
)

func (f *vp9Format) Packetize(out *Payloads, frame []byte, size int) error {
	if len(frame) == 0 {
		return errEmpty
	}
	header, key := vp9Key(frame)
	high, low := f.ids.next()
	descriptor := []byte{vp9HasID, high, low}
	if !key {
		descriptor[0] |= vp9Predicted
	}
	first := append(make([]byte, 0, 8), descriptor...)
	first[0] |= vp9Begin
	if key {
		first[0] |= vp9Structure
		first = append(first, vp9OneLayerWithSize)
		first = binary.BigEndian.AppendUint32(first, uint32(header.Width()<<16|header.Height()))
	}
	n := min(size-len(first), len(frame))
	out.Add(first, frame[:n])
	for fragment := range slices.Chunk(frame[n:], size-len(descriptor)) {
		out.Add(descriptor, fragment)
	}
	out.List[len(out.List)-1][0] |= vp9End
	return nil
}

func (*vp9Format) Begins(payload []byte) bool {
	var p codecs.VP9Packet
	_, err := p.Unmarshal(payload)
	return err == nil && p.B && p.SID == 0
}

// Depacketize joins the spatial layers of a picture into a superframe (VP9 Annex B).
func (f *vp9Format) Depacketize(room []Frame, payloads [][]byte) ([]Frame, error) {
	data, sizes := frameBuffer(payloads), []uint32(nil)
	var inFrame bool
	for _, payload := range payloads {
		var p codecs.VP9Packet
		fragment, err := p.Unmarshal(payload)
		if err != nil {
			return nil, errTruncated
		}
		if p.B == inFrame {
			return nil, errFragments
		}
		if p.B {
			sizes = append(sizes, 0)
		}
		sizes[len(sizes)-1] += uint32(len(fragment))
		data, inFrame = append(data, fragment...), !p.E
	}
	if inFrame || len(sizes) > maxSuperframe {
		return nil, errFragments
	}
	if len(sizes) > 1 && len(data) > 0 {
		marker := 0b110_11_000 | byte(len(sizes)-1) // sizes of four bytes
		data = append(data, marker)
		for _, size := range sizes {
			data = binary.LittleEndian.AppendUint32(data, size)
		}
		data = append(data, marker)
	}
	return oneFrame(room, f, data), nil
}

func vp9Key(frame []byte) (header bitstream.Header, key bool) {
	err := header.Unmarshal(frame)
	return header, err == nil && header.FrameSize != nil
}

func (*vp9Format) Inspect(frame []byte) (key, disposable bool) {
	_, key = vp9Key(frame)
	return key, false
}
