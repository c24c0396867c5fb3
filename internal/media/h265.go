package media

import (
	"errors"

	"github.com/dccpmedia/dccpmedia/internal/codec/nal"
)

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
	s.lumaDepth, s.chromaDepth, s.OrderBits = byte(b.Golomb()), byte(b.Golomb()), int(b.Golomb())+4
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
