package mkv

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

func labelOf(entry body) container.Label {
	l := container.Label{Title: entry.find(idName).text(), Alternative: entry.find(idFlagDefault).uintOr(1) == 0}
	// Of the two elements for a language, the older one suits the other containers.
	code, tag := entry.find(idLanguage), entry.find(idLanguageTag).text()
	switch {
	case code == nil:
		l.Language = cmp.Or(tag, "eng") // that is the default (§5.1.4.1.19)
	case code.text() == "und":
		l.Language = tag
	default:
		l.Language = code.text()
	}
	return l
}

func labelElements(l container.Label) []byte {
	b := idLanguage.text(cmp.Or(l.ThreeLetters(), "und"))
	if l.Language != "" && l.ThreeLetters() == "" {
		b = append(b, idLanguageTag.text(l.Language)...)
	}
	if l.Title != "" {
		b = append(b, idName.text(l.Title)...)
	}
	if l.Alternative {
		b = append(b, idFlagDefault.uint(0)...)
	}
	return b
}

// The values of DisplayUnit that matter here.
const (
	unitRatio   = 3
	unitUnknown = 4
)

func lookOf(video body) (l container.Look) {
	number := func(name id) uint64 { return min(video.find(name).uint(), math.MaxInt32) }
	width := number(idPixelWidth) - min(number(idCropLeft)+number(idCropRight), number(idPixelWidth))
	height := number(idPixelHeight) - min(number(idCropTop)+number(idCropBottom), number(idPixelHeight))
	shownWidth, shownHeight := number(idDisplayWidth), number(idDisplayHeight)
	if shownWidth+shownHeight > 0 && number(idDisplayUnit) != unitUnknown {
		l.Aspect = codec.NewAspect(cmp.Or(shownWidth, width)*height, cmp.Or(shownHeight, height)*width)
	}

	colour := video.find(idColour)
	code := func(name id) uint8 { return uint8(colour.find(name).uintOr(codec.Unspecified)) }
	var colourRange codec.Range
	if stated := colour.find(idRange).uint(); stated <= uint64(codec.FullRange) {
		colourRange = codec.Range(stated)
	}
	l.Colour = codec.NewColour(code(idPrimaries), code(idTransfer), code(idMatrix), colourRange)
	l.Light = container.Light{Pixel: uint16(colour.find(idMaxCLL).uint()), Frame: uint16(colour.find(idMaxFALL).uint())}

	scaled := func(name id, units float64) uint32 {
		return uint32(int64(math.Round(colour.find(idMastering, name).float() * units)))
	}
	for i := range l.Mastering.Chromaticities {
		l.Mastering.Chromaticities[i] = uint16(scaled(idRedX+id(i), container.ChromaticityUnits))
	}
	l.Mastering.Brightest = scaled(idLuminanceMax, container.LuminanceUnits)
	l.Mastering.Darkest = scaled(idLuminanceMin, container.LuminanceUnits)
	return l
}

// displayElements states a shape even if only the bitstream did, since to Matroska silence means square pixels.
func displayElements(t container.Track) []byte {
	aspect := t.PixelAspect()
	if aspect == codec.Square && t.Look.Aspect == (codec.Aspect{}) {
		return nil
	}
	width, height := uint64(t.Picture.Width)*uint64(aspect.Width), uint64(t.Picture.Height)
	if width%uint64(aspect.Height) == 0 {
		return slices.Concat(idDisplayWidth.uint(width/uint64(aspect.Height)), idDisplayHeight.uint(height))
	}
	shape := codec.NewAspect(width, height*uint64(aspect.Height))
	return slices.Concat(idDisplayWidth.uint(uint64(shape.Width)), idDisplayHeight.uint(uint64(shape.Height)),
		idDisplayUnit.uint(unitRatio))
}

func colourElement(l container.Look) []byte {
	var b []byte
	if c := l.Colour; c.Stated {
		b = slices.Concat(idMatrix.uint(uint64(c.Matrix)), idRange.uint(uint64(c.Range)),
			idTransfer.uint(uint64(c.Transfer)), idPrimaries.uint(uint64(c.Primaries)))
	}
	if l.Light != (container.Light{}) {
		b = slices.Concat(b, idMaxCLL.uint(uint64(l.Light.Pixel)), idMaxFALL.uint(uint64(l.Light.Frame)))
	}
	if m := l.Mastering; m != (container.Mastering{}) {
		var fields [][]byte
		for i, n := range m.Chromaticities {
			fields = append(fields, (idRedX + id(i)).float(float64(n)/container.ChromaticityUnits))
		}
		fields = append(fields, idLuminanceMax.float(float64(m.Brightest)/container.LuminanceUnits),
			idLuminanceMin.float(float64(m.Darkest)/container.LuminanceUnits))
		b = append(b, idMastering.of(fields...)...)
	}
	if b == nil {
		return nil
	}
	return idColour.of(b)
}

// noteTrackExtras notes what a track has that is not carried.
func (r *Reader) noteTrackExtras(entry body) {
	if entry.find(idVideo, idAlphaMode).uint() != 0 {
		r.NoteExtra(container.Alpha)
	}
	if entry.find(idVideo, idStereoMode).uint() != 0 {
		r.NoteExtra(container.StereoLayout)
	}
	for _, mapping := range entry.all(idAdditionMapping) {
		switch mapping.find(idAdditionType).text() {
		case "dvcC", "dvvC", "dvwC":
			r.NoteExtra(container.DolbyVision)
		case "mvcC":
			r.NoteExtra(container.StereoLayout)
		}
	}
}

// noteAttachments takes that element, or nil if it is not at hand.
func (r *Reader) noteAttachments(attachments body) {
	r.hasAttachments = false
	if attachments == nil {
		r.NoteExtra(container.Attachments)
	}
	for _, file := range attachments.all(idAttachedFile) {
		if strings.HasPrefix(file.find(idMediaType).text(), "image/") {
			r.NoteExtra(container.CoverArt)
		} else {
			r.NoteExtra(container.Attachments)
		}
	}
}

// readSeekHead finds the extras that follow the media, so that one warning can name them all.
func (r *Reader) readSeekHead(b body) {
	for _, seek := range b.all(idSeek) {
		switch id(seek.find(idSeekID).uint()) {
		case idChapters:
			r.NoteExtra(container.Chapters)
		case idAttachments:
			r.hasAttachments = true
		}
	}
}
