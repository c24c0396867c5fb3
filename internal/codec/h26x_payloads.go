package codec

import (
	"fmt"

	"github.com/dccpmedia/dccpmedia/internal/codec/nal"
)

// This file cuts an access unit into the payloads of RFC 6184 §5.6 to §5.8, or of RFC 7798 §4.4.1 to §4.4.3. The two
// differ only in their headers. gortsplib's encoders do the same, with several allocations for each packet.

// usualUnits is room for the units of an access unit, which keeps their list off the heap.
type usualUnits [16][]byte

// unitSizeLen is the size of the length before each unit of an aggregation packet.
const unitSizeLen = 2

// cutUnits puts small units together, and cuts large ones into fragments.
func cutUnits(out *Payloads, syntax nal.Syntax, units [][]byte, size int) error {
	if size <= syntax.HeaderLen()+1 {
		return fmt.Errorf("a payload of %d bytes has no room for a fragment", size)
	}
	for len(units) > 0 {
		n := countFitting(units, size-syntax.HeaderLen())
		switch {
		case n > 1:
			aggregate(out, syntax, units[:n])
		case len(units[0]) <= size:
			out.Add(nil, units[0])
		default:
			fragment(out, syntax, units[0], size)
		}
		units = units[max(n, 1):]
	}
	return nil
}

// countFitting returns how many of the first units fit into room bytes of an aggregation packet.
func countFitting(units [][]byte, room int) int {
	for n, unit := range units {
		room -= unitSizeLen + len(unit)
		if room < 0 {
			return n
		}
	}
	return len(units)
}

func aggregate(out *Payloads, syntax nal.Syntax, units [][]byte) {
	const forbiddenBit = 0x80
	var forbidden, importance byte
	layer, temporalID := 0x3f, byte(7)
	for _, unit := range units {
		forbidden |= unit[0] & forbiddenBit
		if syntax == nal.H264 {
			importance = max(importance, unit[0]&nriMask)
		} else {
			layer = min(layer, int(unit[0]&1)<<5|int(unit[1]>>3))
			temporalID = min(temporalID, unit[1]&7)
		}
	}
	if syntax == nal.H264 {
		out.write(forbidden | importance | stapA)
	} else {
		out.write(forbidden|h265AP<<1|byte(layer>>5), byte(layer<<3)|temporalID)
	}
	for _, unit := range units {
		out.write(byte(len(unit)>>8), byte(len(unit)))
		out.write(unit...)
	}
	out.end()
}

func fragment(out *Payloads, syntax nal.Syntax, unit []byte, size int) {
	flags := byte(fuStart)
	for rest := unit[syntax.HeaderLen():]; len(rest) > 0; flags = 0 {
		n := min(len(rest), size-syntax.HeaderLen()-1)
		if n == len(rest) {
			flags |= fuEnd
		}
		// The payload's header is the unit's, with another type.
		if syntax == nal.H264 {
			out.write(unit[0]&0xe0 | fuA)
		} else {
			out.write(unit[0]&0x81|h265FU<<1, unit[1])
		}
		out.write(flags | syntax.Type(unit))
		out.Add(nil, rest[:n])
		rest = rest[n:]
	}
}
