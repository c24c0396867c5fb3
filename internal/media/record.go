package media

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h264"

	"github.com/dccpmedia/dccpmedia/internal/codec/nal"
	"github.com/dccpmedia/dccpmedia/internal/codec/obu"
)

// This file has the decoder configuration records that MP4 and Matroska share
// (ISO/IEC 14496-15 §5.3.3 and §8.3.3), and the form that frames take beside them.

func ofType(syntax nal.Syntax, sets [][]byte, kind byte, most int) [][]byte {
	sets = slices.DeleteFunc(slices.Clone(sets), func(u []byte) bool { return syntax.Type(u) != kind })
	return sets[:min(len(sets), most)]
}

func appendSized(b []byte, units [][]byte) []byte {
	for _, unit := range units {
		b = append(binary.BigEndian.AppendUint16(b, uint16(len(unit))), unit...)
	}
	return b
}

func avcRecord(sps *h264.SPS, first []byte, sets [][]byte) []byte {
	sequences, pictures := ofType(nal.H264, sets, nal.SPS, 31), ofType(nal.H264, sets, nal.PPS, 255)
	b := appendSized([]byte{1, first[1], first[2], first[3], 0xff, 0xe0 | byte(len(sequences))}, sequences)
	b = appendSized(append(b, byte(len(pictures))), pictures)
	if !slices.Contains([]byte{66, 77, 88}, sps.ProfileIdc) {
		b = append(b, 0xfc|byte(sps.ChromaFormatIdc), 0xf8|byte(sps.BitDepthLumaMinus8), 0xf8|byte(sps.BitDepthChromaMinus8), 0)
	}
	return b
}

func hevcRecord(sps H265SPS, sets [][]byte) []byte {
	layers := sps.layers<<3 | 3 // and lengths of four bytes
	if sps.nested {
		layers |= 4
	}
	b := slices.Concat([]byte{1}, sps.profile, []byte{0xf0, 0, 0xfc, 0xfc | sps.chroma, 0xf8 | sps.lumaDepth, 0xf8 | sps.chromaDepth, 0, 0, layers, 3})
	for _, kind := range []byte{nal.H265VPS, nal.H265SPS, nal.H265PPS} {
		units := ofType(nal.H265, sets, kind, 255)
		b = appendSized(append(b, 0x80|kind, 0, byte(len(units))), units)
	}
	return b
}

func vpRecord(profile, level, depth, chroma byte, fullRange bool) []byte {
	const unspecified = 2
	format := depth<<4 | chroma<<1
	if fullRange {
		format |= 1
	}
	return []byte{1, 0, 0, 0, profile, level, format, unspecified, unspecified, unspecified, 0, 0}
}

// Unpacker turns the frames of MP4 and Matroska into the form of Frame.
type Unpacker struct {
	Config     []byte // as in Track
	lengthSize int    // of a NAL unit's length
}

// NewUnpacker reads a video codec's configuration record. go-mp4 refuses an avcC
// whose optional tail disagrees with its profile, which real files' do.
func NewUnpacker(codec Codec, record []byte) (u Unpacker, _ error) {
	b := Bits{Data: record}
	readUnits := func(count uint32) {
		for ; count > 0 && !b.Short; count-- {
			size := int(b.Read(16))
			if b.Skip(8 * size); !b.Short && size > 0 {
				u.Config = nal.Append(u.Config, record[b.at/8-size:b.at/8])
			}
		}
	}
	switch codec {
	case H264:
		b.Skip(38)
		u.lengthSize = int(b.Read(2)) + 1
		readUnits(b.Read(8) & 0x1f)
		readUnits(b.Read(8))
	case H265:
		b.Skip(174)
		u.lengthSize = int(b.Read(2)) + 1
		for range b.Read(8) {
			b.Skip(8)
			readUnits(b.Read(16))
		}
	case AV1:
		u.Config = record[min(len(record), 4):]
	}
	if b.Short {
		return u, fmt.Errorf("its %s configuration is missing or damaged", codec)
	}
	return u, nil
}

// Unpack converts one frame.
func (u Unpacker) Unpack(data []byte) ([]byte, error) {
	if u.lengthSize == 0 {
		return data, nil
	}
	units, err := nal.SplitPrefixed(data, u.lengthSize)
	return nal.Append(make([]byte, 0, len(data)), units...), err
}

// Packer is the reverse of an Unpacker, for one track.
type Packer struct {
	codec Codec
	sets  [][]byte
	// InBand says that the parameter sets have changed from those of the header.
	// From then on they stay in the frames.
	InBand bool
}

// NewPacker returns a packer for a track whose Config is in the file's header.
func NewPacker(t Track) *Packer { return &Packer{codec: t.Codec, sets: nal.Split(t.Config)} }

// Pack converts one frame.
func (p *Packer) Pack(data []byte) []byte {
	syntax := p.codec.Syntax()
	if p.codec == AV1 {
		if units, err := obu.Split(data); err == nil {
			return obu.Append(make([]byte, 0, len(data)), units...)
		}
	}
	if syntax == 0 {
		return data
	}
	units := nal.Split(data)
	p.InBand = p.InBand || slices.ContainsFunc(units, func(u []byte) bool {
		return syntax.IsParameterSet(u) && !slices.ContainsFunc(p.sets, func(set []byte) bool { return slices.Equal(set, u) })
	})
	if !p.InBand {
		units = slices.DeleteFunc(units, syntax.IsParameterSet)
	}
	return nal.AppendPrefixed(make([]byte, 0, len(data)), units...)
}
