package payload

import (
	"errors"
	"fmt"

	"github.com/bluenviron/gortsplib/v5/pkg/format/rtph264"

	"github.com/dccpmedia/dccpmedia/internal/nal"
)

// h264 is RFC 6184 without interleaving. A frame is an access unit in Annex B form.
type h264 struct {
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
	if len(payload) < 2 {
		return false
	}
	switch nal.Type(payload) {
	case nal.Slice, nal.IDR:
		return payload[1]&0x80 != 0 // first_mb_in_slice is zero
	case nal.SEI, nal.SPS, nal.PPS, nal.AUD:
		return true
	default:
		return false
	}
}

// Depacketize does not use gortsplib's decoder, which stops at 50 units and 8 MiB.
func (h264) Depacketize(payloads [][]byte) ([]Frame, error) {
	size := 0
	for _, p := range payloads {
		size += len(p) + 4
	}
	frame := Frame{Data: make([]byte, 0, size)}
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
				frame.Data = nal.Append(frame.Data, []byte{p[0]&0xe0 | nal.Type(p[1:])})
			}
			frame.Data, inFragments = append(frame.Data, p[2:]...), p[1]&fuEnd == 0
		case t == stapA:
			units, err := nal.SplitPrefixed(p[1:], 2)
			if err != nil {
				return nil, err
			}
			frame.Data = nal.Append(frame.Data, units...)
		case t > stapA && t < 30:
			return nil, fmt.Errorf("packet type %d needs the interleaved mode", t)
		case t > 0 && t < stapA:
			frame.Data = nal.Append(frame.Data, p)
		}
	}
	if inFragments {
		return nil, errFragments
	}
	if len(frame.Data) == 0 {
		return nil, nil
	}
	frame.Key = h264Key(nal.Split(frame.Data))
	return []Frame{frame}, nil
}

// h264Key reports whether decoding can start at an access unit: an IDR picture,
// or a recovery point that is exact at once, as in an open GOP.
func h264Key(units [][]byte) bool {
	const recoveryPoint = 6
	for _, unit := range units {
		if nal.Type(unit) == nal.IDR {
			return true
		}
		// Messages are a type, a size and that many bytes. Types and sizes over
		// 254 take more bytes, but such messages do not come first.
		for b := unit[1:]; nal.Type(unit) == nal.SEI && len(b) > 2; b = b[min(len(b), 2+int(b[1])):] {
			if b[0] == 0xff || b[1] == 0xff {
				break
			}
			if b[0] == recoveryPoint && b[2]&0x80 != 0 { // recovery_frame_cnt is zero
				return true
			}
		}
	}
	return false
}
