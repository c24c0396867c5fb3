package media

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h264"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/vp9"

	"github.com/dccpmedia/dccpmedia/internal/codec/nal"
)

// Picture is what a container's header says about video.
type Picture struct {
	Width, Height int
	// Reorder is how many frames may be decoded before a frame and shown after it.
	Reorder int
	// Record is the body of the codec's configuration box in MP4: avcC, hvcC, av1C or vpcC.
	Record []byte
}

// Describe reads t's configuration, or for VP8 and VP9 the header of a keyframe.
func (t Track) Describe(keyframe []byte) (p Picture, err error) {
	switch t.Codec {
	case VP8:
		p, err = describeVP8(keyframe)
	case VP9:
		p, err = describeVP9(keyframe)
	case AV1:
		p, err = describeAV1(t.Config)
	default:
		p, err = describeSets(t.Codec.Syntax(), nal.Split(t.Config))
	}
	if err == nil && (min(p.Width, p.Height) <= 0 || max(p.Width, p.Height) > math.MaxUint16) {
		err = fmt.Errorf("its pictures claim a size of %dx%d", p.Width, p.Height)
	}
	return p, err
}

func describeSets(syntax nal.Syntax, sets [][]byte) (Picture, error) {
	i := slices.IndexFunc(sets, syntax.IsSPS)
	if i < 0 || !slices.ContainsFunc(sets, syntax.IsPPS) || slices.ContainsFunc(sets, func(u []byte) bool { return len(u) > math.MaxUint16 }) {
		return Picture{}, errors.New("its parameter sets are missing or damaged")
	}
	if syntax == nal.H265 {
		sps, err := ParseH265SPS(sets[i])
		if err != nil {
			return Picture{}, err
		}
		return Picture{sps.Width, sps.Height, sps.Reorder, hevcRecord(sps, sets)}, nil
	}
	var sps h264.SPS
	if err := sps.Unmarshal(sets[i]); err != nil {
		return Picture{}, fmt.Errorf("the H.264 SPS is damaged: %w", err)
	}
	const usual = 2
	return Picture{sps.Width(), sps.Height(), H264Reorder(&sps, usual), avcRecord(&sps, sets[i], sets)}, nil
}

// H264Reorder returns how far a stream reorders its frames, or otherwise if it does not say.
func H264Reorder(sps *h264.SPS, otherwise int) int {
	const baseline = 66
	switch {
	case sps.VUI != nil && sps.VUI.BitstreamRestriction != nil:
		return int(min(sps.VUI.BitstreamRestriction.MaxNumReorderFrames, MaxReorder))
	case sps.ProfileIdc == baseline || sps.PicOrderCntType == 2:
		return 0
	default:
		return otherwise
	}
}

// describeVP8 reads a keyframe's header (RFC 6386 §9.1).
func describeVP8(b []byte) (Picture, error) {
	if len(b) < 10 || string(b[3:6]) != "\x9d\x01\x2a" {
		return Picture{}, errors.New("the VP8 keyframe is damaged")
	}
	const sizeMask = 0x3fff
	width, height := int(binary.LittleEndian.Uint16(b[6:])&sizeMask), int(binary.LittleEndian.Uint16(b[8:])&sizeMask)
	return Picture{Width: width, Height: height}, nil
}

func describeVP9(b []byte) (Picture, error) {
	var h vp9.Header
	if err := h.Unmarshal(b); err != nil || h.ColorConfig == nil {
		return Picture{}, errors.New("the VP9 keyframe is damaged")
	}
	// The stream does not state its level: take the lowest that allows its pictures.
	level := byte(60)
	for _, l := range []struct{ level, samples int }{{50, 8912896}, {40, 2228224}, {31, 983040}, {30, 552960}, {21, 245760}} {
		if h.Width()*h.Height() <= l.samples {
			level = byte(l.level)
		}
	}
	record := vpRecord(h.Profile, level, h.ColorConfig.BitDepth, h.ChromaSubsampling(), h.ColorConfig.ColorRange)
	return Picture{Width: h.Width(), Height: h.Height(), Record: record}, nil
}
