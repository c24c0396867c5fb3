package mp4

import (
	"encoding/binary"
	"math"
	"slices"

	gomp4 "github.com/abema/go-mp4"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

// lookOf reads the boxes of a sample entry for video.
func lookOf(entry box) (l container.Look) {
	boxes, be := entry.after(visualFields), binary.BigEndian
	if b := boxes.find("pasp").body; len(b) >= 8 {
		l.Aspect = codec.NewAspect(uint64(be.Uint32(b)), uint64(be.Uint32(b[4:])))
	}
	if b := boxes.find("vpcC").body; len(b) >= 10 && b[0] == 1 {
		l.Colour = codec.NewColour(b[7], b[8], b[9], codec.RangeOf(b[6]&1 != 0))
	}
	for _, colr := range boxes.all("colr") {
		b := colr.body
		if len(b) < 10 || string(b[:3]) != "ncl" { // others hold an ICC profile
			continue
		}
		var colourRange codec.Range
		if b[3] == 'x' && len(b) > 10 { // QuickTime's "nclc" has no range
			colourRange = codec.RangeOf(b[10]&0x80 != 0)
		}
		l.Colour = codec.NewColour(b[5], b[7], b[9], colourRange).Or(l.Colour)
	}
	for _, b := range [][]byte{boxes.find("CoLL").after(4).body, boxes.find("clli").body} {
		if len(b) >= 4 {
			l.Light = container.Light{Pixel: be.Uint16(b), Frame: be.Uint16(b[2:])}
		}
	}
	l.Mastering = masteringOf(boxes)
	return l
}

// mdcvOrder is where an mdcv box, which begins with green, has each chromaticity.
var mdcvOrder = [8]int{4, 5, 0, 1, 2, 3, 6, 7}

func masteringOf(boxes box) (m container.Mastering) {
	const size = 24
	be := binary.BigEndian
	if b := boxes.find("mdcv").body; len(b) >= size {
		for i, at := range mdcvOrder {
			m.Chromaticities[i] = be.Uint16(b[2*at:])
		}
		m.Brightest = be.Uint32(b[16:])
		m.Darkest = be.Uint32(b[20:])
	} else if b := boxes.find("SmDm").after(4).body; len(b) >= size { // VP9's, in binary fractions
		scale := func(n uint32, units uint64, bits int) uint32 {
			return uint32((uint64(n)*units + 1<<(bits-1)) >> bits)
		}
		for i := range m.Chromaticities {
			m.Chromaticities[i] = uint16(scale(uint32(be.Uint16(b[2*i:])), container.ChromaticityUnits, 16))
		}
		m.Brightest = scale(be.Uint32(b[16:]), container.LuminanceUnits, 8)
		m.Darkest = scale(be.Uint32(b[20:]), container.LuminanceUnits, 14)
	}
	return m
}

// stretchOf returns the pixel aspect that a track's size gives to the pictures of a sample entry.
func stretchOf(tkhd *gomp4.Tkhd, entry box) codec.Aspect {
	if len(entry.body) < visualFields {
		return codec.Aspect{}
	}
	width, height := binary.BigEndian.Uint16(entry.body[24:]), binary.BigEndian.Uint16(entry.body[26:])
	shownWidth, shownHeight := uint16(tkhd.Width>>16), uint16(tkhd.Height>>16)
	isTurned := shownWidth == height && shownHeight == width
	if isTurned || shownWidth == width && shownHeight == height {
		return codec.Aspect{}
	}
	return codec.NewAspect(uint64(shownWidth)*uint64(height), uint64(shownHeight)*uint64(width))
}

// lookBoxes returns the boxes of the track's sample entry, given the one with the codec's record.
func (t *outTrack) lookBoxes(record box) []box {
	be := binary.BigEndian
	colour := t.Look.Colour.Or(t.Picture.Colour)
	isFull := pick[byte](colour.Range == codec.FullRange, 1, 0)
	if record.kind == "vpcC" {
		record.body = slices.Clone(record.body)
		copy(record.body[6:], []byte{record.body[6]&^1 | isFull, colour.Primaries, colour.Transfer, colour.Matrix})
	}
	boxes := []box{record}
	if t.Look.Colour.Stated {
		codes := []byte{0, colour.Primaries, 0, colour.Transfer, 0, colour.Matrix, isFull << 7}
		boxes = append(boxes, box{"colr", append([]byte("nclx"), codes...)})
	}
	if a := t.PixelAspect(); a != codec.Square || t.Look.Aspect == a {
		boxes = append(boxes, box{"pasp", be.AppendUint32(be.AppendUint32(nil, a.Width), a.Height)})
	}
	if m := t.Look.Mastering; m != (container.Mastering{}) {
		b := make([]byte, 16)
		for i, at := range mdcvOrder {
			be.PutUint16(b[2*at:], m.Chromaticities[i])
		}
		boxes = append(boxes, box{"mdcv", be.AppendUint32(be.AppendUint32(b, m.Brightest), m.Darkest)})
	}
	if l := t.Look.Light; l != (container.Light{}) {
		boxes = append(boxes, box{"clli", be.AppendUint16(be.AppendUint16(nil, l.Pixel), l.Frame)})
	}
	return boxes
}

// trackEnabled is the flag of a tkhd box that has a track played by default.
const trackEnabled = 1

// mendTrackHeader sets the track's shape, and whether it is the one of its kind to play.
func (t *outTrack) mendTrackHeader(b *gomp4.Tkhd, all []*outTrack) {
	b.Matrix = matrixOf(t.Orientation, t.Picture)
	aspect := t.PixelAspect()
	b.Width = uint32(min(uint64(b.Width)*uint64(aspect.Width)/uint64(aspect.Height), math.MaxUint32))

	// Some players would play none of a kind whose tracks are all disabled.
	isOfItsKind := func(u *outTrack) bool { return codec.IsVideo(u.Codec) == codec.IsVideo(t.Codec) }
	isDefault := func(u *outTrack) bool { return isOfItsKind(u) && !u.Label.Alternative }
	standsIn := !slices.ContainsFunc(all, isDefault) && all[slices.IndexFunc(all, isOfItsKind)] == t
	if t.Label.Alternative && !standsIn {
		b.RemoveFlag(trackEnabled)
	}
}

// noteEntryExtras notes what a sample entry for video has that is not carried.
func (r *Reader) noteEntryExtras(entry box) {
	const depthAt, depthWithAlpha = 75, 32
	if len(entry.body) > depthAt && entry.body[depthAt] == depthWithAlpha {
		r.NoteExtra(container.Alpha)
	}
	for _, b := range entry.after(visualFields).children() {
		switch b.kind {
		case "almo":
			r.NoteExtra(container.Alpha)
		case "dvcC", "dvvC", "dvwC":
			r.NoteExtra(container.DolbyVision)
		case "vexu", "lhvC":
			r.NoteExtra(container.StereoLayout)
		case "st3d":
			if len(b.body) > 4 && b.body[4] != 0 {
				r.NoteExtra(container.StereoLayout)
			}
		}
	}
}

// noteMovieExtras notes chapters and cover art. It returns the IDs of the tracks that only hold chapters.
func (r *Reader) noteMovieExtras(moov box) (chapterTracks []uint32) {
	for _, trak := range moov.all("trak") {
		for ids := trak.find("tref", "chap").body; len(ids) >= 4; ids = ids[4:] {
			chapterTracks = append(chapterTracks, binary.BigEndian.Uint32(ids))
		}
	}
	const countAt = 8
	if chpl := moov.find("udta", "chpl").body; chapterTracks != nil || len(chpl) > countAt+1 {
		r.NoteExtra(container.Chapters)
	}
	// The meta box has a version before its children, but not in QuickTime.
	for _, meta := range []box{moov.find("udta", "meta").after(4), moov.find("udta", "meta")} {
		if meta.find("ilst", "covr").body != nil {
			r.NoteExtra(container.CoverArt)
		}
	}
	return chapterTracks
}
