package mp4

import (
	"math"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

// A track's matrix {a, b, _, c, d, _, x, y, _} takes the point (p, q) to
// (ap + cq + x, bp + dq + y), with q downwards (ISO/IEC 14496-12 §6.2.2).

// orientationOf returns the nearest orientation to a matrix.
func orientationOf(m [9]int32) container.Orientation {
	a, b, c, d := float64(m[0]), float64(m[1]), float64(m[3]), float64(m[4])
	mirror := a*d < b*c
	if mirror {
		a, b = -a, -b
	}
	return container.Orientation{Mirror: mirror, Turns: int(math.Round(math.Atan2(b, a)/(math.Pi/2))) & 3}
}

func matrixOf(o container.Orientation, p codec.Picture) [9]int32 {
	a, b, c, d := pick[int32](o.Mirror, -1, 1), int32(0), int32(0), int32(1)
	for range o.Turns {
		a, b = -b, a // a quarter turn of each row
		c, d = -d, c
	}
	// Move the picture back to the origin.
	w, h := int32(p.Width), int32(p.Height)
	x, y := -min(a*w+c*h, 0), -min(b*w+d*h, 0)
	return [9]int32{a << 16, b << 16, 0, c << 16, d << 16, 0, x << 16, y << 16, 1 << 30}
}
