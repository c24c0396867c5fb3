package codec

import (
	"errors"
	"slices"
	"strconv"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/av1"
	"github.com/pion/rtp/codecs"

	"github.com/dccpmedia/dccpmedia/internal/codec/obu"
)

// AV1 has its sequence header as its config.
var AV1 = register(&av1Codec{defaults{Facts{
	Name:          "AV1",
	Kind:          Video,
	Rank:          50,
	SDP:           SDP{Name: "AV1", ClockRate: VideoClock},
	OtherProfiles: []string{"profile=1", "profile=2"},
	Essential:     []Parameter{av1Profile},
	Profile:       av1Profile,
	InWebRTC:      true,
}}})

var av1Profile = Parameter{Name: "profile", Default: "0"}

type av1Codec struct{ defaults }

func (*av1Codec) NewFormat(uint32, map[string]string) (Format, error) { return av1Format{}, nil }

func (c *av1Codec) Announce(config []byte) (SDP, error) {
	s := c.facts.SDP
	units, _ := obu.Split(config)
	if sequence, ok := obu.Sequence(units); ok {
		s.add(av1Profile.Name, strconv.Itoa(int(sequence.Body[0]>>5)))
	}
	return s, nil
}

func (*av1Codec) NewConfigKeeper(config []byte) ConfigKeeper { return &av1Keeper{config} }

// av1Keeper holds the latest sequence header.
type av1Keeper struct{ config []byte }

func (k *av1Keeper) Config() []byte { return k.config }

func (k *av1Keeper) Complete(frame []byte, key bool) []byte {
	if !key {
		return frame
	}
	units, err := obu.Split(frame)
	if err != nil {
		return frame
	}
	if sequence, ok := obu.Sequence(units); ok {
		k.config = obu.Append(nil, sequence)
		return frame
	}
	return obu.Append(slices.Clone(k.config), units...)
}

// NewUnpacker takes the OBUs that follow the four bytes of fields in an av1C box.
func (*av1Codec) NewUnpacker(record []byte) (Unpacker, error) {
	return Unpacker{Config: record[min(len(record), 4):]}, nil
}

func (*av1Codec) NewPacker([]byte) Packer { return av1Packer{} }

// Delimited puts back the temporal delimiter, which RTP leaves out.
func (*av1Codec) Delimited(frame []byte) ([]byte, error) {
	units, err := obu.Split(frame)
	delimiter := []byte{obu.TemporalDelimiter<<3 | 2, 0} // with a size field, which says zero
	return obu.Append(delimiter, units...), err
}

// av1Packer gives each OBU its size and leaves out temporal delimiters, as MP4 and Matroska require.
type av1Packer struct{ plainPacker }

func (av1Packer) Pack(frame []byte) []byte {
	units, err := obu.Split(frame)
	if err != nil {
		return frame
	}
	return obu.Append(make([]byte, 0, len(frame)), units...)
}

// Picture reads a sequence header (AV1 §5.5). mediacommon refuses those with a
// decoder model or a display delay.
func (*av1Codec) Picture(config, _ []byte) (p Picture, _ error) {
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
	var whole av1.SequenceHeader
	if whole.Unmarshal(append([]byte{byte(av1.OBUTypeSequenceHeader) << 3}, sequence.Body...)) == nil {
		c := whole.ColorConfig
		p.Colour = signalledColour(true, c.ColorRange, c.ColorDescriptionPresentFlag,
			uint8(c.ColorPrimaries), uint8(c.TransferCharacteristics), uint8(c.MatrixCoefficients))
	}
	p.Record = obu.Append([]byte{0x81, byte(profile<<5 | level), byte(tier<<7 | colour), 0}, sequence)
	return p.checked()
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

// av1Format is the Alliance for Open Media's RTP Payload Format for AV1. A frame is a
// temporal unit whose OBUs have sizes; it comes out with no temporal delimiter.
// A payload is:
//
//	Z:1 Y:1 W:2 N:1 0:3   elements, each after its length unless it is the W-th
type av1Format struct{ markedFormat }

const (
	av1Continues   = 0x80 // Z
	av1ToBeResumed = 0x40 // Y
)

func (av1Format) Packetize(out *Payloads, frame []byte, size int) error {
	if _, err := obu.Split(frame); err != nil { // pion would send a part of it
		return err
	}
	payloads := new(codecs.AV1Payloader).Payload(uint16(size), frame)
	if len(payloads) == 0 {
		return errEmpty
	}
	for _, payload := range payloads {
		out.Add(nil, payload)
	}
	return nil
}

// Begins cannot tell a unit's first OBU from a later one. But without its first, it is no keyframe.
func (av1Format) Begins(payload []byte) bool { return len(payload) > 0 && payload[0]&av1Continues == 0 }

// Depacketize does not use pion's, which skips broken OBUs without an error.
func (f av1Format) Depacketize(room []Frame, payloads [][]byte) ([]Frame, error) {
	var elements [][]byte
	var open bool
	for _, p := range payloads {
		if len(p) < 2 {
			return nil, errTruncated
		}
		if continues := p[0]&av1Continues != 0; continues != open {
			return nil, errFragments
		}
		for n, rest := 1, p[1:]; len(rest) > 0; n++ {
			element := rest
			rest = nil
			if isLastCounted := n == int(p[0]>>4&3); !isLastCounted { // W counts the elements, and the last has no size
				var err error
				element, rest, err = obu.Cut(element)
				if err != nil {
					return nil, err
				}
			}
			if last := len(elements) - 1; n == 1 && open {
				elements[last] = append(elements[last], element...)
			} else {
				elements = append(elements, slices.Clip(element))
			}
		}
		open = p[0]&av1ToBeResumed != 0
	}
	if open {
		return nil, errFragments
	}
	data := frameBuffer(payloads)
	for _, element := range elements {
		units, err := obu.Split(element)
		if err != nil {
			return nil, err
		}
		data = obu.Append(data, slices.DeleteFunc(units, func(u obu.Unit) bool { return u.Type() == obu.TileList })...)
	}
	return oneFrame(room, f, data), nil
}

func (av1Format) Inspect(frame []byte) (key, disposable bool) {
	units, _ := obu.Split(frame)
	return obu.Key(units), false
}
