package codec

import (
	"slices"
	"sync/atomic"

	"github.com/pion/rtp/codecs"
)

// pictureIDs numbers the frames of VP8 and VP9, as browsers expect.
type pictureIDs struct{ last atomic.Uint32 }

// next returns a picture ID field of 15 bits.
func (p *pictureIDs) next() []byte {
	id := p.last.Add(1)
	return []byte{0x80 | byte(id>>8), byte(id)}
}

// vp8 is RFC 7741. Frames are cut with no regard for partitions, as §4.2 allows.
type vp8 struct {
	marked
	ids pictureIDs
}

const (
	vp8Extended  = 0x80
	vp8Start     = 0x10
	vp8Partition = 0x07
	vp8HasID     = 0x80
)

func (f *vp8) Packetize(frame []byte, size int) (payloads [][]byte, _ error) {
	if len(frame) == 0 {
		return nil, errEmpty
	}
	descriptor := append([]byte{vp8Extended, vp8HasID}, f.ids.next()...)
	for fragment := range slices.Chunk(frame, size-len(descriptor)) {
		payloads = append(payloads, slices.Concat(descriptor, fragment))
	}
	payloads[0][0] |= vp8Start
	return payloads, nil
}

func (*vp8) Begins(payload []byte) bool {
	return len(payload) > 0 && payload[0]&(vp8Start|vp8Partition) == vp8Start
}

func (f *vp8) Depacketize(payloads [][]byte) ([]Frame, error) {
	data := room(payloads)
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
	return single(f, data), nil
}

// Inspect reads the inverse key frame flag (§4.3).
func (*vp8) Inspect(frame []byte) (key, disposable bool) {
	return len(frame) > 0 && frame[0]&1 == 0, false
}
