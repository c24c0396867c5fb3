// Package nal splits, joins and sorts the NAL units of H.264 and H.265. Unlike
// mediacommon, it puts no limit on their number or size.
package nal

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"
)

// The H.264 unit types that this project looks at.
const (
	Slice = 1
	IDR   = 5
	SEI   = 6
	SPS   = 7
	PPS   = 8
	AUD   = 9
)

// Type returns the type of an H.264 unit, which is never empty.
func Type(unit []byte) byte { return unit[0] & 0x1f }

// Split returns the units of an Annex B byte stream. They point into b. Bytes
// before the first start code count as a unit.
func Split(b []byte) [][]byte { return AppendUnits(nil, b) }

// AppendUnits is Split into a list of the caller's.
func AppendUnits(units [][]byte, b []byte) [][]byte {
	for len(b) > 0 {
		var unit []byte
		unit, b, _ = bytes.Cut(b, []byte{0, 0, 1})
		// A unit never ends in zero: those belong to the next start code.
		unit = bytes.TrimRight(unit, "\x00")
		if len(unit) > 0 {
			units = append(units, slices.Clip(unit))
		}
	}
	return units
}

// Append adds units to an Annex B byte stream.
func Append(b []byte, units ...[]byte) []byte {
	for _, unit := range units {
		b = append(append(b, 0, 0, 0, 1), unit...)
	}
	return b
}

// SplitPrefixed returns the units of b, where each follows its length in size
// bytes, as in MP4.
func SplitPrefixed(b []byte, size int) (units [][]byte, err error) {
	for len(b) > 0 {
		var n int64
		for _, c := range b[:min(size, len(b))] {
			n = n<<8 | int64(c)
		}
		if n > int64(len(b)-size) {
			return nil, errors.New("a NAL unit is longer than what holds it")
		}
		if n > 0 {
			units = append(units, b[size:][:n])
		}
		b = b[size+int(n):]
	}
	return units, nil
}

// AppendPrefixed adds units after four-byte lengths.
func AppendPrefixed(b []byte, units ...[]byte) []byte {
	for _, unit := range units {
		b = append(binary.BigEndian.AppendUint32(b, uint32(len(unit))), unit...)
	}
	return b
}
