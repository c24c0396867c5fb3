package codec

// Colour says what the numbers of a picture mean, in the codes of ITU-T H.273. The zero value says nothing.
type Colour struct {
	Stated                      bool
	Primaries, Transfer, Matrix uint8
	Range                       Range
}

// Unspecified is the code for primaries, a transfer function or a matrix that is not known.
const Unspecified = 2

// Range says whether samples use all their values. The numbers are Matroska's.
type Range uint8

// The ranges. Zero is unknown.
const (
	LimitedRange Range = 1
	FullRange    Range = 2
)

// RangeOf converts the flag that bitstreams and MP4 have.
func RangeOf(isFull bool) Range {
	if isFull {
		return FullRange
	}
	return LimitedRange
}

// NewColour returns the zero value if the codes say nothing.
func NewColour(primaries, transfer, matrix uint8, r Range) Colour {
	if primaries == Unspecified && transfer == Unspecified && matrix == Unspecified && r == 0 {
		return Colour{}
	}
	return Colour{true, primaries, transfer, matrix, r}
}

// Or returns c, with what it leaves open taken from other.
func (c Colour) Or(other Colour) Colour {
	if !c.Stated {
		return other
	}
	fill := func(code *uint8, from uint8) {
		if *code == Unspecified && other.Stated {
			*code = from
		}
	}
	fill(&c.Primaries, other.Primaries)
	fill(&c.Transfer, other.Transfer)
	fill(&c.Matrix, other.Matrix)
	if c.Range == 0 {
		c.Range = other.Range
	}
	return c
}

// Aspect is the shape of a pixel, in lowest terms. The zero value says nothing.
type Aspect struct{ Width, Height uint32 }

// Square is the shape that a pixel has unless something says otherwise.
var Square = Aspect{1, 1}

// NewAspect returns the zero value for a shape that no picture has.
func NewAspect(width, height uint64) Aspect {
	const flattest = 100
	if width == 0 || height == 0 || width/height >= flattest || height/width >= flattest {
		return Aspect{}
	}
	divisor := width
	for rest := height; rest != 0; {
		divisor, rest = rest, divisor%rest
	}
	width /= divisor
	height /= divisor
	for max(width, height) >= 1<<31 {
		width /= 2
		height /= 2
	}
	return Aspect{uint32(width), uint32(height)}
}

// aspectOfCode reads aspect_ratio_idc, which H.264 and H.265 share (Table E-1 of each).
func aspectOfCode(code uint8, width, height uint16) Aspect {
	listed := []Aspect{
		{}, {1, 1}, {12, 11}, {10, 11}, {16, 11}, {40, 33}, {24, 11}, {20, 11}, {32, 11}, {80, 33}, {18, 11},
		{15, 11}, {64, 33}, {160, 99}, {4, 3}, {3, 2}, {2, 1},
	}
	if int(code) < len(listed) {
		return listed[code]
	}
	return NewAspect(uint64(width), uint64(height))
}

// signalledColour reads the video signal type, which H.264 and H.265 share.
func signalledColour(isPresent, isFull, hasCodes bool, primaries, transfer, matrix uint8) Colour {
	switch {
	case !isPresent:
		return Colour{}
	case !hasCodes:
		return NewColour(Unspecified, Unspecified, Unspecified, RangeOf(isFull))
	default:
		return NewColour(primaries, transfer, matrix, RangeOf(isFull))
	}
}
