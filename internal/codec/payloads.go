package codec

import (
	"bytes"
	"slices"
)

// This file keeps copies and allocations off the path of each packet.

// A copier is a Format whose frames never point into the payloads that they were joined from.
type copier interface{ copies() }

// copyingFormat is part of each such format.
type copyingFormat struct{}

func (copyingFormat) copies() {}

// Join is f.Depacketize, with frames that do not point into payloads.
func Join(f Format, room []Frame, payloads [][]byte) ([]Frame, error) {
	frames, err := f.Depacketize(room, payloads)
	if _, ok := f.(copier); !ok {
		for i := range frames {
			frames[i].Data = bytes.Clone(frames[i].Data)
		}
	}
	return frames, err
}

// Payloads holds the payloads of one frame in one buffer, which can serve for another afterwards. The zero value is
// empty.
type Payloads struct {
	// List points into the buffer, and holds until Reset.
	List [][]byte

	buf   []byte
	start int // of the payload that is being written
}

// RoomFor returns the room that the payloads of a frame are likely to take, with their headers.
func RoomFor(frameLen int) int { return frameLen + frameLen/128 + 16 }

// Reset empties the payloads, and makes sure of room for that many bytes.
func (p *Payloads) Reset(room int) {
	const usualPayload = 1000
	clear(p.List)
	*p = Payloads{List: slices.Grow(p.List[:0], room/usualPayload+1), buf: slices.Grow(p.buf[:0], room)}
}

// Add makes a payload of copies of header and data.
func (p *Payloads) Add(header, data []byte) {
	p.write(header...)
	p.write(data...)
	p.end()
}

// addChunks cuts data into payloads without headers.
func (p *Payloads) addChunks(data []byte, size int) {
	for chunk := range slices.Chunk(data, size) {
		p.Add(nil, chunk)
	}
}

// write adds to the present payload.
func (p *Payloads) write(b ...byte) { p.buf = append(p.buf, b...) }

// end finishes it.
func (p *Payloads) end() {
	end := len(p.buf)
	p.List = append(p.List, p.buf[p.start:end:end])
	p.start = end
}
