package gateway

import (
	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/tick"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// A framer makes frames of a WebRTC leg's ordered packets. After damage it gives no video
// until a keyframe.
type framer struct {
	format codec.Format
	clock  *trackClock
	// orientationID is that of the header extension, or zero.
	orientationID uint8
	emit          func(rtpdccp.Frame)

	gate        gate
	orientation rtpdccp.Orientation
	first       arrival // of the frame in parts
	parts       [][]byte
	size        int
	lost        bool // since the last packet with a payload
}

func (f *framer) push(p arrival) {
	if f.lost = f.lost || p.afterGap; len(p.Payload) == 0 { // padding, which probes the path
		return
	}
	if f.lost {
		f.discard()
		if !f.format.Begins(p.Payload) {
			return
		}
		f.lost = false
	}
	if len(f.parts) > 0 && p.Timestamp != f.first.Timestamp {
		f.finish() // the sender sets no marker
	}
	if len(f.parts) == 0 {
		f.first = p
	}
	if value := p.GetExtension(f.orientationID); f.orientationID != 0 && len(value) > 0 {
		f.orientation = decodeOrientation(value[0])
	}
	// A payload keeps the whole buffer alive that it was read into.
	f.parts, f.size = append(f.parts, p.Payload), f.size+cap(p.Payload)
	if f.size > 2*codec.MaxFrame {
		f.lost = true
	} else if f.format.Ends(p.Marker) {
		f.finish()
	}
}

func (f *framer) discard() { f.gate, f.parts, f.size = gate{}, nil, 0 }

func (f *framer) finish() {
	frames, err := f.format.Depacketize(f.parts)
	if f.parts, f.size = f.parts[:0], 0; err != nil {
		f.discard()
		return
	}
	pts := f.clock.place(f.first.at, f.first.Timestamp)
	for _, x := range frames {
		frame := rtpdccp.Frame{Data: x.Data, PTS: pts + tick.Duration(x.Offset, f.clock.rate), Keyframe: x.Key, Orientation: f.orientation}
		if len(x.Data) > codec.MaxFrame {
			f.discard()
		} else if f.gate.admits(&frame) {
			f.emit(frame)
		}
	}
}

// The byte of urn:3gpp:video-orientation ends in a flip bit and two bits of quarter turns.

func decodeOrientation(b byte) rtpdccp.Orientation {
	return rtpdccp.Orientation{Flip: b>>2&1 == 1, Rotation: int(b%4) * 90}
}

func encodeOrientation(o rtpdccp.Orientation) []byte {
	if o.Flip {
		return []byte{4 + byte(o.Rotation/90)%4}
	}
	return []byte{byte(o.Rotation/90) % 4}
}
