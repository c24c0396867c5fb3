package codec

import (
	"errors"
	"fmt"
	"slices"

	"github.com/bluenviron/gortsplib/v5/pkg/format/rtph264"

	"github.com/dccpmedia/dccpmedia/internal/codec/nal"
)

// h264 is RFC 6184 without interleaving. A frame is an access unit in Annex B form.
type h264 struct {
	marked
	singleUnits bool // packetization-mode=0
}

const (
	stapA = 24
	fuA   = 28

	fuStart = 0x80
	fuEnd   = 0x40
	nriMask = 0x60
)

func newH264(parameters map[string]string) (Format, error) {
	switch mode := parameters["packetization-mode"]; mode {
	case "", "0", "1":
		return h264{singleUnits: mode != "1"}, nil
	default:
		return nil, fmt.Errorf("%w: H.264 packetization-mode %.10q", errors.ErrUnsupported, mode)
	}
}

func (f h264) Packetize(frame []byte, size int) ([][]byte, error) {
	var units [][]byte
	for _, unit := range nal.Split(frame) {
		if f.singleUnits && len(unit) > size {
			return nil, fmt.Errorf("a NAL unit of %d bytes needs packetization-mode=1", len(unit))
		}
		if t := nal.Type(unit); t != 0 && t < stapA { // RTP has its own meanings for the rest
			units = append(units, unit)
		}
	}
	if len(units) == 0 {
		return nil, errEmpty
	}
	if f.singleUnits {
		return units, nil
	}

	encoder := rtph264.Encoder{PacketizationMode: 1, PayloadMaxSize: size, SSRC: new(uint32), InitialSequenceNumber: new(uint16)}
	if err := encoder.Init(); err != nil {
		return nil, err
	}
	packets, err := encoder.Encode(units)
	payloads := make([][]byte, len(packets))
	for i, p := range packets {
		payloads[i] = p.Payload
		if nal.Type(p.Payload) == stapA { // gortsplib leaves NRI at zero, against §5.7
			inner, _ := nal.SplitPrefixed(p.Payload[1:], 2)
			for _, unit := range inner {
				p.Payload[0] = max(p.Payload[0], unit[0]&nriMask|stapA)
			}
		}
	}
	return payloads, err
}

// Begins accepts a payload that holds the picture's first slice, or something
// that must come before it.
func (h264) Begins(payload []byte) bool {
	if len(payload) > 3 && nal.Type(payload) == stapA {
		payload = payload[3:]
	} else if len(payload) > 2 && nal.Type(payload) == fuA && payload[1]&fuStart != 0 {
		payload = payload[1:]
	}
	return len(payload) > 0 && nal.H264.Leads(payload)
}

// Depacketize does not use gortsplib's decoder, which stops at 50 units and 8 MiB.
func (f h264) Depacketize(payloads [][]byte) ([]Frame, error) {
	data := room(payloads)
	var inFragments bool
	for _, p := range payloads {
		if len(p) == 0 || nal.Type(p) == fuA && len(p) < 2 {
			return nil, errTruncated
		}
		if continues := nal.Type(p) == fuA && p[1]&fuStart == 0; continues != inFragments {
			return nil, errFragments
		}
		switch t := nal.Type(p); {
		case t == fuA:
			if !inFragments {
				data = nal.Append(data, []byte{p[0]&0xe0 | nal.Type(p[1:])})
			}
			data, inFragments = append(data, p[2:]...), p[1]&fuEnd == 0
		case t == stapA:
			units, err := nal.SplitPrefixed(p[1:], 2)
			if err != nil {
				return nil, err
			}
			data = nal.Append(data, units...)
		case t > stapA && t < 30:
			return nil, fmt.Errorf("packet type %d needs the interleaved mode", t)
		case t > 0 && t < stapA:
			data = nal.Append(data, p)
		}
	}
	if inFragments {
		return nil, errFragments
	}
	return single(f, data), nil
}

func (h264) Inspect(frame []byte) (key, disposable bool) {
	units := nal.Split(frame)
	return nal.H264.Key(units), unreferenced(nal.H264, units, func([]byte) bool { return true })
}

// unreferenced reports whether units are a picture of the top layer that nothing
// refers to, with no parameter set that later ones might need.
func unreferenced(syntax nal.Syntax, units [][]byte, inTopLayer func(slice []byte) bool) bool {
	return slices.ContainsFunc(units, syntax.IsSlice) && !slices.ContainsFunc(units, func(u []byte) bool {
		return syntax.IsParameterSet(u) || syntax.IsSlice(u) && (!syntax.Unreferenced(u) || !inTopLayer(u))
	})
}
