package elementary

import (
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h264"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h265"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/codec/nal"
)

// Place is what the headers say of when a picture is shown.
type Place struct {
	Count   int64 // its picture order count
	Restart bool  // all earlier pictures are shown before it
	Field   bool  // it is half a frame
	Reorder int
	Rate    float64 // frames a second, or zero
}

// An Orderer works out picture order counts.
type Orderer interface {
	// Place takes the access units in order. It fails for one whose parameter sets have not come.
	Place(units [][]byte) (_ Place, known bool)
}

// NewOrderer returns an Orderer for one stream.
func NewOrderer(syntax nal.Syntax) Orderer {
	if syntax == nal.H265 {
		return &h265Order{}
	}
	return &h264Order{}
}

// header returns a reader of the first fields of a unit.
func header(syntax nal.Syntax, unit []byte) *codec.Bits {
	const enough = 48
	b := &codec.Bits{Data: nal.Unescape(unit[:min(len(unit), enough)])}
	b.Skip(8 * syntax.HeaderLen())
	return b
}

// nearest returns the number with the given low bits that is closest to previous.
func nearest(previous int64, low uint32, bits int) int64 {
	span := int64(1) << bits
	ahead := (int64(low) - previous) & (span - 1)
	if ahead > span/2 {
		ahead -= span
	}
	return previous + ahead
}

// h264Order follows H.264 §8.2.1.
type h264Order struct {
	sequences [32]*h264.SPS
	pictures  [256]uint8 // the SPS of each PPS
	previous  int64      // the count of the last reference picture
	frames    int64      // FrameNumOffset + frame_num
}

func (o *h264Order) Place(units [][]byte) (Place, bool) {
	for _, unit := range units {
		switch b := header(nal.H264, unit); {
		case nal.H264.IsSPS(unit):
			sps := new(h264.SPS)
			err := sps.Unmarshal(unit)
			if err == nil && max(sps.Log2MaxFrameNumMinus4, sps.Log2MaxPicOrderCntLsbMinus4) <= 12 {
				o.sequences[sps.ID%32] = sps
			}
		case nal.H264.IsPPS(unit):
			id := b.Golomb()
			o.pictures[id%256] = uint8(b.Golomb() % 32)
		case nal.H264.IsSlice(unit):
			b.Golomb() // first_mb_in_slice
			b.Golomb() // slice_type
			if sps := o.sequences[o.pictures[b.Golomb()%256]]; sps != nil {
				return o.placeSlice(unit, b, sps), true
			}
			return Place{}, false
		}
	}
	return Place{}, false
}

func (o *h264Order) placeSlice(unit []byte, b *codec.Bits, sps *h264.SPS) Place {
	p := Place{Restart: nal.Type(unit) == nal.IDR, Reorder: codec.H264Reorder(sps, codec.MaxReorder)}
	if v := sps.VUI; v != nil && v.TimingInfo != nil && v.TimingInfo.NumUnitsInTick > 0 {
		p.Rate = sps.FPS()
	}
	if sps.SeparateColourPlaneFlag {
		b.Skip(2)
	}
	numberBits := int(sps.Log2MaxFrameNumMinus4) + 4
	number := int64(b.Read(numberBits))
	p.Field = !sps.FrameMbsOnlyFlag && b.Flag()
	if p.Field {
		b.Skip(1)
	}
	if p.Restart {
		b.Golomb() // idr_pic_id
		o.previous, o.frames = 0, 0
	}
	o.frames += (number - o.frames) & (1<<numberBits - 1)
	switch reference := !nal.H264.Unreferenced(unit); sps.PicOrderCntType {
	case 0:
		bits := int(sps.Log2MaxPicOrderCntLsbMinus4) + 4
		p.Count = nearest(o.previous, b.Read(bits), bits)
		if reference {
			o.previous = p.Count
		}
	case 1:
		p.Count = expectedCount(sps, o.frames, reference)
		if !sps.DeltaPicOrderAlwaysZeroFlag {
			code := int64(b.Golomb())
			p.Count += (code + 1) / 2 * (code&1*2 - 1)
		}
	default: // shown as decoded
		p.Reorder = 0
	}
	return p
}

// expectedCount is expectedPicOrderCnt of §8.2.1.2.
func expectedCount(sps *h264.SPS, frames int64, reference bool) (count int64) {
	if !reference {
		frames, count = frames-1, int64(sps.OffsetForNonRefPic)
	}
	cycle := int64(len(sps.OffsetForRefFrames))
	for i, offset := range sps.OffsetForRefFrames {
		count += int64(offset) * ((max(frames, 0) + cycle - 1 - int64(i)) / cycle)
	}
	return count
}

// h265Order follows H.265 §8.3.1.
type h265Order struct {
	sequences [16]*codec.H265SPS
	pictures  [64]*h265.PPS
	rate      float64
	previous  int64 // the count of prevTid0Pic
	running   bool  // a coded video sequence has begun and not ended
}

func (o *h265Order) Place(units [][]byte) (p Place, known bool) {
	var placed bool
	for _, unit := range units {
		switch {
		case nal.H265.IsSPS(unit):
			if sps, err := codec.ParseH265SPS(unit); err == nil {
				o.sequences[sps.ID%16] = &sps
			}
			var whole h265.SPS
			hasTiming := whole.Unmarshal(unit) == nil && whole.VUI != nil && whole.VUI.TimingInfo != nil
			if hasTiming && whole.VUI.TimingInfo.NumUnitsInTick > 0 {
				o.rate = whole.FPS()
			}
		case nal.H265.IsPPS(unit):
			if pps := new(h265.PPS); pps.Unmarshal(unit) == nil {
				o.pictures[pps.ID%64] = pps
			}
		case nal.H265.Type(unit) == nal.H265End:
			o.running = false
		case nal.H265.IsSlice(unit) && len(unit) > 2 && !placed:
			p, known = o.placeSlice(unit)
			placed = true
		}
	}
	return p, known
}

func (o *h265Order) placeSlice(unit []byte) (Place, bool) {
	const firstLeading, lastLeading = 6, 9
	kind, b := nal.H265.Type(unit), header(nal.H265, unit)
	if b.Skip(1); kind >= nal.H265FirstIRAP {
		b.Skip(1)
	}
	pps := o.pictures[b.Golomb()%64]
	if pps == nil || o.sequences[pps.SPSID%16] == nil {
		return Place{}, false
	}
	sps := o.sequences[pps.SPSID%16]
	restart := kind >= nal.H265FirstIRAP && (kind < nal.H265CRA || !o.running)
	p := Place{Restart: restart, Reorder: sps.Reorder, Rate: o.rate}
	b.Skip(int(pps.NumExtraSliceHeaderBits))
	b.Golomb() // slice_type
	if pps.OutputFlagPresentFlag {
		b.Skip(1)
	}
	if sps.SeparatePlanes {
		b.Skip(2)
	}
	if kind != nal.H265IDR && kind != nal.H265IDR+1 {
		p.Count = nearest(o.previous, b.Read(sps.OrderBits), sps.OrderBits)
	}
	o.running = true
	inLowestLayer := unit[1]&7 == 1
	isLeading := kind >= firstLeading && kind <= lastLeading
	if inLowestLayer && !isLeading && !nal.H265.Unreferenced(unit) {
		o.previous = p.Count
	}
	return p, true
}
