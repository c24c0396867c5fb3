package codec

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync/atomic"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h265"

	"github.com/dccpmedia/dccpmedia/internal/codec/nal"
)

// H265 is ITU-T H.265. See h26x.go for the form of its frames and its config.
var H265 = register(&h265Codec{defaults{Facts{
	Name: "H.265",
	Kind: Video,
	Rank: 20,
	SDP:  SDP{Name: "H265", ClockRate: VideoClock},
	Essential: []Parameter{ // RFC 7798 §7.2.2
		{Name: "profile-id", Default: "1"},
		{Name: "profile-space", Default: "0"},
		{Name: "tier-flag", Default: "0"},
		{Name: "tx-mode", Default: "SRST"},
	},
	Profile:  Parameter{Name: "profile-id"},
	InWebRTC: true,
	Syntax:   nal.H265,
}}})

type h265Codec struct{ defaults }

func (*h265Codec) NewFormat(_ uint32, parameters map[string]string) (Format, error) {
	if diff := parameters["sprop-max-don-diff"]; diff != "" && diff != "0" {
		return nil, fmt.Errorf("%w: H.265 sent out of decoding order", errors.ErrUnsupported)
	}
	return &h265Format{}, nil
}

// h265Sprops are the parameters that list parameter sets, in the order of the sets' unit types.
var h265Sprops = []string{"sprop-vps", "sprop-sps", "sprop-pps"}

func (c *h265Codec) Announce(config []byte) (SDP, error) {
	s := c.facts.SDP
	for i, name := range h265Sprops {
		s.addSets(name, ofType(nal.H265, nal.Split(config), nal.H265VPS+byte(i), 64))
	}
	return s, nil
}

func (*h265Codec) ConfigFrom(parameters map[string]string) (config []byte, _ error) {
	for _, name := range h265Sprops {
		config = appendSprop(config, parameters[name])
	}
	return config, nil
}

func (*h265Codec) CapLevel(answer, offer string) string {
	offered := Parameters(offer)["level-id"]
	ours, _ := strconv.Atoi(Parameters(answer)["level-id"])
	if theirs, err := strconv.Atoi(offered); err == nil && ours > theirs {
		return withParameter(answer, "level-id", offered)
	}
	return answer
}

func (*h265Codec) NewConfigKeeper(config []byte) ConfigKeeper {
	return newSetKeeper(nal.H265, h265SetID, config)
}

func h265SetID(set []byte) uint32 {
	b := Bits{Data: nal.Unescape(set[2:])}
	switch {
	case nal.H265.IsPPS(set):
		return b.Golomb()
	case nal.H265.IsSPS(set):
		sps, _ := ParseH265SPS(set)
		return sps.ID
	default:
		return b.Read(4)
	}
}

func (*h265Codec) Picture(config, _ []byte) (Picture, error) {
	sets := nal.Split(config)
	first, err := firstSPS(nal.H265, sets)
	if err != nil {
		return Picture{}, err
	}
	sps, err := ParseH265SPS(first)
	if err != nil {
		return Picture{}, err
	}
	p := Picture{Width: sps.Width, Height: sps.Height, Reorder: sps.Reorder, Record: hevcRecord(sps, sets)}
	var whole h265.SPS
	if whole.Unmarshal(first) == nil && whole.VUI != nil {
		v := whole.VUI
		p.Aspect = aspectOfCode(v.AspectRatioIdc, v.SarWidth, v.SarHeight)
		p.Colour = signalledColour(v.VideoSignalTypePresentFlag, v.VideoFullRangeFlag, v.ColourDescriptionPresentFlag,
			v.ColourPrimaries, v.TransferCharacteristics, v.MatrixCoefficients)
	}
	return p.checked()
}

// hevcRecord returns an HEVCDecoderConfigurationRecord (ISO/IEC 14496-15 §8.3.3).
func hevcRecord(sps H265SPS, sets [][]byte) []byte {
	layers := sps.layers<<3 | 3 // and lengths of four bytes
	if sps.nested {
		layers |= 4
	}
	b := slices.Concat([]byte{1}, sps.profile, []byte{0xf0, 0, 0xfc})
	b = append(b, 0xfc|sps.chroma, 0xf8|sps.lumaDepth, 0xf8|sps.chromaDepth, 0, 0, layers, 3)
	for _, kind := range []byte{nal.H265VPS, nal.H265SPS, nal.H265PPS} {
		units := ofType(nal.H265, sets, kind, 255)
		b = appendSized(append(b, 0x80|kind, 0, byte(len(units))), units)
	}
	return b
}

func (*h265Codec) NewUnpacker(record []byte) (u Unpacker, _ error) {
	b := &Bits{Data: record}
	b.Skip(174)
	u.lengthSize = int(b.Read(2)) + 1
	for range b.Read(8) {
		b.Skip(8) // the type of this array's units
		u.Config = readSized(u.Config, b, b.Read(16))
	}
	if b.Short {
		return u, errors.New("its H.265 configuration is missing or damaged")
	}
	return u, nil
}

func (*h265Codec) NewPacker(config []byte) Packer {
	return &nalPacker{syntax: nal.H265, headerSets: nal.Split(config)}
}

// H265SPS is the start of an H.265 sequence parameter set (§7.3.2.2). mediacommon
// reads to the end, and refuses those with sub-layer levels or long-term references.
type H265SPS struct {
	ID             uint32
	Width, Height  int
	SeparatePlanes bool
	OrderBits      int // of slice_pic_order_cnt_lsb
	Reorder        int

	layers, chroma, lumaDepth, chromaDepth byte // the depths less 8
	nested                                 bool
	profile                                []byte // the general profile, tier and level
}

// ParseH265SPS parses a NAL unit.
func ParseH265SPS(unit []byte) (s H265SPS, _ error) {
	b := Bits{Data: nal.Unescape(unit)}
	b.Skip(16 + 4)
	s.layers, s.nested = byte(b.Read(3))+1, b.Flag()
	b.Skip(96)
	var subLayerBits int
	for range s.layers - 1 {
		subLayerBits += 88*int(b.Read(1)) + 8*int(b.Read(1))
	}
	if s.layers > 1 {
		b.Skip(2*(9-int(s.layers)) + subLayerBits)
	}
	s.ID, s.chroma = b.Golomb(), byte(b.Golomb())
	s.SeparatePlanes = s.chroma == 3 && b.Flag()
	s.Width, s.Height = int(b.Golomb()), int(b.Golomb())
	if b.Flag() { // the conformance window, in chroma samples
		across, down := int(b.Golomb()+b.Golomb()), int(b.Golomb()+b.Golomb())
		if s.chroma == 1 || s.chroma == 2 {
			across *= 2
		}
		if s.chroma == 1 {
			down *= 2
		}
		s.Width, s.Height = s.Width-across, s.Height-down
	}
	s.lumaDepth = byte(b.Golomb())
	s.chromaDepth = byte(b.Golomb())
	s.OrderBits = int(b.Golomb()) + 4
	entries := byte(1)
	if b.Flag() {
		entries = s.layers
	}
	for range entries {
		b.Golomb()
		s.Reorder = int(min(b.Golomb(), MaxReorder))
		b.Golomb()
	}
	if b.Short || s.chroma > 3 || s.OrderBits > 16 {
		return s, errors.New("the H.265 SPS is damaged")
	}
	s.profile = b.Data[3:15]
	return s, nil
}

// h265Format is RFC 7798 without decoding order numbers. A frame is an access unit in
// Annex B form.
type h265Format struct {
	markedFormat
	copyingFormat
	layers atomic.Uint32 // temporal ones, by the latest SPS
}

const (
	h265AP   = 48
	h265FU   = 49
	h265PACI = 50
)

func (*h265Format) Packetize(out *Payloads, frame []byte, size int) error {
	if isLengthPrefixed(frame) {
		return errLengthPrefixed
	}
	var room usualUnits
	units := slices.DeleteFunc(nal.AppendUnits(room[:0], frame), func(u []byte) bool {
		return len(u) < 2 || nal.H265.Type(u) >= h265AP // RTP has its own meanings for those
	})
	if len(units) == 0 {
		return errEmpty
	}
	return cutUnits(out, nal.H265, units, size)
}

// fragmentHeader returns the header of the unit that an FU is part of (§4.4.3).
func fragmentHeader(fu []byte) []byte { return []byte{fu[0]&0x81 | fu[2]&0x3f<<1, fu[1]} }

func (*h265Format) Begins(payload []byte) bool {
	if len(payload) > 4 && nal.H265.Type(payload) == h265AP {
		payload = payload[4:]
	} else if len(payload) > 3 && nal.H265.Type(payload) == h265FU && payload[2]&fuStart != 0 {
		payload = append(fragmentHeader(payload), payload[3])
	}
	return nal.H265.Leads(payload)
}

// Depacketize does not use gortsplib's decoder, which limits the number of units.
func (f *h265Format) Depacketize(room []Frame, payloads [][]byte) ([]Frame, error) {
	data := frameBuffer(payloads)
	var inFragments bool
	for _, p := range payloads {
		if len(p) < 2 || nal.H265.Type(p) == h265FU && len(p) < 3 {
			return nil, errTruncated
		}
		t := nal.H265.Type(p)
		if continues := t == h265FU && p[2]&fuStart == 0; continues != inFragments {
			return nil, errFragments
		}
		switch {
		case t == h265FU:
			if !inFragments {
				data = nal.Append(data, fragmentHeader(p))
			}
			data, inFragments = append(data, p[3:]...), p[2]&fuEnd == 0
		case t == h265AP:
			units, err := nal.SplitPrefixed(p[2:], 2)
			if err != nil {
				return nil, err
			}
			data = nal.Append(data, units...)
		case t == h265PACI:
			return nil, fmt.Errorf("%w: PACI packets", errors.ErrUnsupported)
		case t < h265AP:
			data = nal.Append(data, p)
		}
	}
	if inFragments {
		return nil, errFragments
	}
	return oneFrame(room, f, data), nil
}

func (f *h265Format) Inspect(frame []byte) (key, disposable bool) {
	var room usualUnits
	units := nal.AppendUnits(room[:0], frame)
	for _, u := range units {
		if nal.H265.IsSPS(u) && len(u) > 2 {
			f.layers.Store(uint32(u[2]>>1&7) + 1)
		}
	}
	layers := f.layers.Load()
	return nal.H265.Key(units), unreferenced(nal.H265, units, func(slice []byte) bool {
		return layers > 0 && len(slice) > 1 && uint32(slice[1]&7) == layers // nuh_temporal_id_plus1
	})
}
