package media

import (
	"errors"

	"github.com/dccpmedia/dccpmedia/internal/codec/obu"
)

// describeAV1 reads a sequence header (AV1 §5.5). mediacommon refuses those with a
// decoder model or a display delay.
func describeAV1(config []byte) (p Picture, _ error) {
	units, _ := obu.Split(config)
	sequence, _ := obu.Sequence(units)
	b := &Bits{Data: sequence.Body}
	profile := b.Read(3)
	b.Skip(1)
	reduced := b.Flag()
	var level, tier uint32
	if reduced {
		level = b.Read(5)
	} else {
		level, tier = readOperatingPoints(b)
	}
	widthBits, heightBits := int(b.Read(4))+1, int(b.Read(4))+1
	p.Width, p.Height = int(b.Read(widthBits))+1, int(b.Read(heightBits))+1
	if !reduced && b.Flag() { // frame IDs
		b.Skip(7)
	}
	b.Skip(3)
	if !reduced {
		skipInterTools(b)
	}
	b.Skip(3)
	colour := readAV1Colour(b, profile)
	if b.Short {
		return p, errors.New("the AV1 sequence header is missing or damaged")
	}
	p.Record = obu.Append([]byte{0x81, byte(profile<<5 | level), byte(tier<<7 | colour), 0}, sequence)
	return p, nil
}

// readOperatingPoints returns the level and tier of the first.
func readOperatingPoints(b *Bits) (level, tier uint32) {
	var delayBits int
	if b.Flag() { // timing
		b.Skip(64)
		if b.Flag() {
			b.Golomb()
		}
		if b.Flag() { // a decoder model
			delayBits = int(b.Read(5)) + 1
			b.Skip(42)
		}
	}
	displayDelay := b.Flag()
	for i := range b.Read(5) + 1 {
		b.Skip(12)
		l, t := b.Read(5), uint32(0)
		if l > 7 {
			t = b.Read(1)
		}
		if i == 0 {
			level, tier = l, t
		}
		if delayBits > 0 && b.Flag() {
			b.Skip(2*delayBits + 1)
		}
		if displayDelay && b.Flag() {
			b.Skip(4)
		}
	}
	return level, tier
}

func skipInterTools(b *Bits) {
	b.Skip(4)
	orderHints := b.Flag()
	if orderHints {
		b.Skip(2)
	}
	if chosen := b.Flag(); (chosen || b.Flag()) && !b.Flag() { // screen content tools, with integer vectors not chosen
		b.Skip(1)
	}
	if orderHints {
		b.Skip(3)
	}
}

// readAV1Colour returns color_config as av1C has it:
//
//	high depth:1 twelve bits:1 monochrome:1 subsampling x:1 y:1 chroma position:2
func readAV1Colour(b *Bits, profile uint32) uint32 {
	const sRGB = 1<<16 | 13<<8 // primaries, transfer and matrix
	high := b.Read(1)
	var twelve, mono, x, y, position uint32
	if profile == 2 && high == 1 {
		twelve = b.Read(1)
	}
	if profile != 1 {
		mono = b.Read(1)
	}
	rgb := b.Flag() && b.Read(24) == sRGB
	b.Skip(1)
	switch {
	case mono == 1, profile == 0:
		x, y = 1, 1
	case rgb, profile == 1:
	case twelve == 0:
		x = 1
	case b.Flag():
		x, y = 1, b.Read(1)
	}
	if mono == 0 && y == 1 {
		position = b.Read(2)
	}
	return high<<6 | twelve<<5 | mono<<4 | x<<3 | y<<2 | position
}
