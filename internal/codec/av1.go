package codec

import (
	"slices"

	"github.com/pion/rtp/codecs"

	"github.com/dccpmedia/dccpmedia/internal/codec/obu"
)

// av1 is the Alliance for Open Media's RTP Payload Format for AV1. A frame is a
// temporal unit whose OBUs have sizes; it comes out with no temporal delimiter.
// A payload is:
//
//	Z:1 Y:1 W:2 N:1 0:3   elements, each after its length unless it is the W-th
type av1 struct{ marked }

const (
	av1Continues   = 0x80 // Z
	av1ToBeResumed = 0x40 // Y
)

func (av1) Packetize(frame []byte, size int) ([][]byte, error) {
	if _, err := obu.Split(frame); err != nil { // pion would send a part of it
		return nil, err
	}
	payloads := new(codecs.AV1Payloader).Payload(uint16(size), frame)
	if len(payloads) == 0 {
		return nil, errEmpty
	}
	return payloads, nil
}

// Begins cannot tell a unit's first OBU from a later one. But without its first, it is no keyframe.
func (av1) Begins(payload []byte) bool { return len(payload) > 0 && payload[0]&av1Continues == 0 }

// Depacketize does not use pion's, which skips broken OBUs without an error.
func (f av1) Depacketize(payloads [][]byte) ([]Frame, error) {
	var elements [][]byte
	var open bool
	for _, p := range payloads {
		if len(p) < 2 {
			return nil, errTruncated
		}
		if continues := p[0]&av1Continues != 0; continues != open {
			return nil, errFragments
		}
		for n, rest := 1, p[1:]; len(rest) > 0; n++ {
			element := rest
			if rest = nil; n != int(p[0]>>4&3) {
				var err error
				if element, rest, err = obu.Cut(element); err != nil {
					return nil, err
				}
			}
			if last := len(elements) - 1; n == 1 && open {
				elements[last] = append(elements[last], element...)
			} else {
				elements = append(elements, slices.Clip(element))
			}
		}
		open = p[0]&av1ToBeResumed != 0
	}
	if open {
		return nil, errFragments
	}
	data := room(payloads)
	for _, element := range elements {
		units, err := obu.Split(element)
		if err != nil {
			return nil, err
		}
		data = obu.Append(data, slices.DeleteFunc(units, func(u obu.Unit) bool { return u.Type() == obu.TileList })...)
	}
	return single(f, data), nil
}

func (av1) Inspect(frame []byte) (key, disposable bool) {
	units, _ := obu.Split(frame)
	return obu.Key(units), false
}
