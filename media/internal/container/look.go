package container

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
)

// Look is what a container says about how to show a track. Each field's zero value says nothing.
type Look struct {
	Colour    codec.Colour
	Aspect    codec.Aspect
	Mastering Mastering
	Light     Light
	Edit      Edit
}

// Mastering describes the display on which HDR video was graded (SMPTE ST 2086).
type Mastering struct {
	// Chromaticities are x and y of red, green, blue and white, in ChromaticityUnits.
	Chromaticities [8]uint16
	// The luminances are in LuminanceUnits.
	Brightest, Darkest uint32
}

// How many of each unit make one, and one candela per square metre.
const (
	ChromaticityUnits = 50000
	LuminanceUnits    = 10000
)

// Light is the level of the brightest pixel and of the brightest frame, in candelas per square metre.
type Light struct{ Pixel, Frame uint16 }

// An Edit hides some of a track's frames. They are sent all the same, since the others need them.
type Edit struct {
	Hides       bool
	From, Until time.Duration // what is shown; an Until of zero is the end
}

// PixelAspect returns the shape of the track's pixels, by the container or else by the bitstream.
func (t Track) PixelAspect() codec.Aspect {
	return cmp.Or(t.Look.Aspect, t.Picture.Aspect, codec.Square)
}

// No standard has a place in SDP for a Look. By this project's convention it is in these a=fmtp parameters,
// each a list of numbers.
const (
	colourParameter    = "x-colour"
	aspectParameter    = "x-aspect"
	masteringParameter = "x-mastering"
	lightParameter     = "x-light"
	editParameter      = "x-shown" // in microseconds
)

// AddTo returns an a=fmtp value with the look's parameters added.
func (l Look) AddTo(fmtp string) string {
	add := func(isSet bool, name, numbers string) {
		if isSet {
			fmtp = strings.TrimPrefix(fmtp+";"+name+"="+numbers, ";")
		}
	}
	c, m := l.Colour, l.Mastering
	var chromaticities string
	for _, n := range m.Chromaticities {
		chromaticities += fmt.Sprint(n, ",")
	}
	add(c.Stated, colourParameter, fmt.Sprintf("%d,%d,%d,%d", c.Primaries, c.Transfer, c.Matrix, c.Range))
	add(l.Aspect != codec.Aspect{}, aspectParameter, fmt.Sprintf("%d,%d", l.Aspect.Width, l.Aspect.Height))
	add(m != Mastering{}, masteringParameter, fmt.Sprintf("%s%d,%d", chromaticities, m.Brightest, m.Darkest))
	add(l.Light != Light{}, lightParameter, fmt.Sprintf("%d,%d", l.Light.Pixel, l.Light.Frame))
	add(l.Edit.Hides, editParameter, fmt.Sprintf("%d,%d", l.Edit.From.Microseconds(), l.Edit.Until.Microseconds()))
	return fmtp
}

// LookIn is the reverse of AddTo. It ignores a parameter that is damaged.
func LookIn(parameters map[string]string) (l Look) {
	if n := numbers(parameters[colourParameter], 4, math.MaxUint8); n != nil && n[3] <= uint64(codec.FullRange) {
		l.Colour = codec.NewColour(uint8(n[0]), uint8(n[1]), uint8(n[2]), codec.Range(n[3]))
	}
	if n := numbers(parameters[aspectParameter], 2, math.MaxUint32); n != nil {
		l.Aspect = codec.NewAspect(n[0], n[1])
	}
	if n := numbers(parameters[masteringParameter], 10, math.MaxUint32); n != nil {
		for i := range l.Mastering.Chromaticities {
			l.Mastering.Chromaticities[i] = uint16(n[i])
		}
		l.Mastering.Brightest = uint32(n[8])
		l.Mastering.Darkest = uint32(n[9])
	}
	if n := numbers(parameters[lightParameter], 2, math.MaxUint16); n != nil {
		l.Light = Light{uint16(n[0]), uint16(n[1])}
	}
	if n := numbers(parameters[editParameter], 2, math.MaxInt64/1000); n != nil {
		l.Edit = Edit{true, time.Duration(n[0]) * time.Microsecond, time.Duration(n[1]) * time.Microsecond}
	}
	return l
}

// numbers returns nil unless text is a list of that many numbers, none of them over most.
func numbers(text string, count int, most uint64) (all []uint64) {
	for word := range strings.SplitSeq(text, ",") {
		n, err := strconv.ParseUint(word, 10, 64)
		if err != nil || n > most || len(all) == count {
			return nil
		}
		all = append(all, n)
	}
	if len(all) < count {
		return nil
	}
	return all
}
