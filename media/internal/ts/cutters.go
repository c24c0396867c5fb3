package ts

import (
	"encoding/binary"
	"fmt"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/media/internal/elementary"
)

// This file has the cutters for sound that is framed so only in a transport stream.

// opusCutter takes off the control header that each Opus packet has.
type opusCutter struct{ config []byte }

func (c opusCutter) Config() []byte { return c.config }

func (c opusCutter) Codec() codec.Codec {
	head, _ := codec.ParseOpusHead(c.config) // the table of streams has been checked
	return head.Codec()
}

func (opusCutter) Cut(b []byte) (frame []byte, size int, _ error) {
	const startTrim, endTrim, extension = 0x10, 0x08, 0x04
	if len(b) < 3 {
		return nil, 0, nil
	}
	if b[0] != 0x7f || b[1]&0xe0 != 0xe0 {
		return nil, 1, nil
	}
	at, length := 2, 0
	for more := true; more; at++ {
		if at == len(b) {
			return nil, 0, nil
		}
		length += int(b[at])
		more = b[at] == 0xff
	}
	for _, trim := range []byte{startTrim, endTrim} {
		if b[1]&trim != 0 {
			at += 2
		}
	}
	if b[1]&extension != 0 {
		if at >= len(b) {
			return nil, 0, nil
		}
		at += 1 + int(b[at])
	}
	size = at + length
	if size > len(b) {
		return nil, 0, nil
	}
	return b[at:size], size, nil
}

// guessingCutter is for a private stream that nothing describes, as ffmpeg writes AAC and MP3 in .m2ts.
type guessingCutter struct{ elementary.Cutter }

func (g *guessingCutter) Cut(b []byte) (frame []byte, size int, _ error) {
	if g.Cutter == nil {
		if len(b) < elementary.GuessLen {
			return nil, 0, nil
		}
		g.Cutter = elementary.Guess(b)
	}
	if g.Cutter == nil {
		return nil, 0, unknownType(typePrivate)
	}
	return g.Cutter.Cut(b)
}

// bluRayCutter reads the PCM of Blu-ray discs and camcorders. Four bytes before each frame give its size, its
// channels, its rate and its bits.
type bluRayCutter struct {
	codec  codec.Codec
	config []byte
	format [2]byte // of the first frame
}

func (c *bluRayCutter) Config() []byte     { return c.config }
func (c *bluRayCutter) Codec() codec.Codec { return c.codec }

// bluRayChannels gives, for each layout, where each channel of WAV's order is stored. An odd number of channels
// is stored with an empty one after them.
var bluRayChannels = map[byte][]int{
	1:  {0},
	3:  {0, 1},
	9:  {0, 1, 2, 5, 3, 4},
	11: {0, 1, 2, 7, 4, 5, 3, 6},
}

func (c *bluRayCutter) Cut(b []byte) (frame []byte, size int, _ error) {
	const headerLen = 4
	if len(b) < headerLen {
		return nil, 0, nil
	}
	format := [2]byte{b[2], b[3] >> 6}
	order := bluRayChannels[format[0]>>4]
	rate := map[byte]uint32{1: 48000, 4: 96000, 5: 192000}[format[0]&0xf]
	width := []int{0, 2, 3, 3}[format[1]] // 20 bits are stored as 24
	switch {
	case c.codec != nil && format != c.format:
		return nil, 1, nil
	case order == nil || rate == 0 || width == 0:
		return nil, 0, codec.Unsupported(fmt.Sprintf("Blu-ray PCM of the kind %x", b[2:headerLen]))
	}
	size = headerLen + int(binary.BigEndian.Uint16(b))
	if size > len(b) {
		return nil, 0, nil
	}
	c.format = format
	c.codec, _ = codec.LinearPCM(8 * width)
	c.config = codec.SoundConfig(rate, len(order))
	stored := width * (len(order) + len(order)%2)
	for samples := b[headerLen:size]; len(samples) >= stored; samples = samples[stored:] {
		for _, channel := range order {
			frame = append(frame, samples[channel*width:][:width]...)
		}
	}
	return frame, size, nil
}
