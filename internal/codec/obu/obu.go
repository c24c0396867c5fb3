// Package obu splits and joins the open bitstream units of an AV1 temporal unit.
package obu

import (
	"encoding/binary"
	"errors"
	"slices"
)

// The unit types that this project looks at (AV1 §6.2.2).
const (
	SequenceHeader    = 1
	TemporalDelimiter = 2
	FrameHeader       = 3
	Frame             = 6
	TileList          = 8
)

const (
	hasExtension = 0x04
	hasSize      = 0x02
)

// Unit is one OBU, without its size field.
type Unit struct {
	Header, Body []byte
}

// Type returns the unit's type.
func (u Unit) Type() byte { return u.Header[0] >> 3 & 0xf }

var errDamaged = errors.New("an AV1 unit is longer than what holds it")

// Split returns the units of b, which point into it. One that does not give its
// size takes the rest.
func Split(b []byte) (units []Unit, _ error) {
	for len(b) > 0 {
		n := 1 + int(b[0]&hasExtension)>>2
		if n > len(b) {
			return nil, errDamaged
		}
		u := Unit{b[:n], b[n:]}
		b = nil
		if u.Header[0]&hasSize != 0 {
			var err error
			u.Body, b, err = Cut(u.Body)
			if err != nil {
				return nil, err
			}
		}
		units = append(units, u)
	}
	return units, nil
}

// Cut splits off as many bytes as the LEB128 number at the start of b says.
func Cut(b []byte) (element, rest []byte, _ error) {
	size, n := binary.Uvarint(b)
	if n <= 0 || size > uint64(len(b)-n) {
		return nil, nil, errDamaged
	}
	return b[n:][:size], b[n:][size:], nil
}

// Append adds units with their sizes, and leaves out temporal delimiters.
func Append(b []byte, units ...Unit) []byte {
	for _, u := range units {
		if u.Type() != TemporalDelimiter {
			b = append(append(b, u.Header[0]|hasSize), u.Header[1:]...)
			b = append(binary.AppendUvarint(b, uint64(len(u.Body))), u.Body...)
		}
	}
	return b
}

// Sequence returns the sequence header among units.
func Sequence(units []Unit) (Unit, bool) {
	i := slices.IndexFunc(units, func(u Unit) bool { return u.Type() == SequenceHeader && len(u.Body) > 0 })
	if i < 0 {
		return Unit{}, false
	}
	return units[i], true
}

// Key reports whether units hold a sequence header, and begin with a key frame that is shown.
func Key(units []Unit) bool {
	const reducedStillPicture = 0x08
	sequence, ok := Sequence(units)
	i := slices.IndexFunc(units, func(u Unit) bool {
		return (u.Type() == Frame || u.Type() == FrameHeader) && len(u.Body) > 0
	})
	// A frame header starts show_existing_frame:1 frame_type:2 show_frame:1.
	return ok && i >= 0 && (sequence.Body[0]&reducedStillPicture != 0 || units[i].Body[0]>>4 == 1)
}
