package codec

import (
	"encoding/binary"
	"errors"
	"slices"
	"sync/atomic"

	"github.com/pion/rtp/codecs"
)

// VP8 is RFC 6386. It has no config: each keyframe says all that a decoder needs.
var VP8 = register(&vp8Codec{defaults{Facts{
	Name:     "VP8",
	Kind:     Video,
	Rank:     30,
	SDP:      SDP{Name: "VP8", ClockRate: VideoClock},
	InWebRTC: true,
}}})

type vp8Codec struct{ defaults }

func (*vp8Codec) NewFormat(uint32, map[string]string) (Format, error) { return &vp8Format{}, nil }

// Picture reads a keyframe's header (RFC 6386 §9.1).
func (*vp8Codec) Picture(_, keyframe []byte) (Picture, error) {
	const startCode, sizeMask = "\x9d\x01\x2a", 0x3fff
	if len(keyframe) < 10 || string(keyframe[3:6]) != startCode {
		return Picture{}, errors.New("the VP8 keyframe is damaged")
	}
	width := binary.LittleEndian.Uint16(keyframe[6:]) & sizeMask
	height := binary.LittleEndian.Uint16(keyframe[8:]) & sizeMask
	return Picture{Width: int(width), Height: int(height)}.checked()
}

// pictureIDs numbers the frames of VP8 and VP9, as browsers expect.
type pictureIDs struct{ last atomic.Uint32 }

// next returns a picture ID field of 15 bits.
func (p *pictureIDs) next() (high, low byte) {
	id := p.last.Add(1)
	return 0x80 | byte(id>>8), byte(id)
}

// NumberNext gives the next frame that f cuts a number, if its payloads carry one.
func NumberNext(f Format, number uint32) {
	switch f := f.(type) {
	case *vp8Format:
		f.ids.last.Store(number - 1)
	case *vp9Format:
		f.ids.last.Store(number - 1)
	}
}

// vp8Format is RFC 7741. Frames are cut with no regard for partitions, as §4.2 allows.
type vp8Format struct {
	markedFormat
	copyingFormat
	ids pictureIDs
}

const (
	vp8Extended  = 0x80
	vp8Start     = 0x10
	vp8Partition = 0x07
	vp8HasID     = 0x80
)

func (f *vp8Format) Packetize(out *Payloads, frame []byte, size int) error {
	if len(frame) == 0 {
		return errEmpty
	}
	high, low := f.ids.next()
	descriptor := []byte{vp8Extended | vp8Start, vp8HasID, high, low}
	for fragment := range slices.Chunk(frame, size-len(descriptor)) {
		out.Add(descriptor, fragment)
		descriptor[0] = vp8Extended
	}
	return nil
}

func (*vp8Format) Begins(payload []byte) bool {
	return len(payload) > 0 && payload[0]&(vp8Start|vp8Partition) == vp8Start
}

func (f *vp8Format) Depacketize(room []Frame, payloads [][]byte) ([]Frame, error) {
	data := frameBuffer(payloads)
	for i, p := range payloads {
		fragment, err := new(codecs.VP8Packet).Unmarshal(p)
		if err != nil {
			return nil, errTruncated
		}
		if f.Begins(p) != (i == 0) {
			return nil, errFragments
		}
		data = append(data, fragment...)
	}
	return oneFrame(room, f, data), nil
}

// Inspect reads the inverse key frame flag (§4.3).
func (*vp8Format) Inspect(frame []byte) (key, disposable bool) {
	return len(frame) > 0 && frame[0]&1 == 0, false
}
