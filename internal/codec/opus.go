package codec

import (
	"fmt"
	"slices"
)

// opus is RFC 7587: a payload is one Opus packet (§4.2).
type opus struct{ sound }

// Ends ignores the marker, which here begins a talkspurt.
func (opus) Ends(bool) bool { return true }

func (opus) Packetize(frame []byte, size int) ([][]byte, error) {
	if len(frame) == 0 {
		return nil, errEmpty
	}
	if len(frame) > size {
		return nil, fmt.Errorf("%w: it has %d bytes, and the limit is %d", ErrIndivisible, len(frame), size)
	}
	return [][]byte{frame}, nil
}

func (f opus) Depacketize(payloads [][]byte) ([]Frame, error) {
	if len(payloads) != 1 {
		return nil, errFragments
	}
	return single(f, slices.Clone(payloads[0])), nil
}
