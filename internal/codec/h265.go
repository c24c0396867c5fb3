package codec

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/bluenviron/gortsplib/v5/pkg/format/rtph265"

	"github.com/dccpmedia/dccpmedia/internal/codec/nal"
)

// h265 is RFC 7798 without decoding order numbers. A frame is an access unit in
// Annex B form.
type h265 struct {
	marked
	layers atomic.Uint32 // temporal ones, by the latest SPS
}

const (
	h265AP   = 48
	h265FU   = 49
	h265PACI = 50
)

func newH265(parameters map[string]string) (Format, error) {
	if diff := parameters["sprop-max-don-diff"]; diff != "" && diff != "0" {
		return nil, fmt.Errorf("%w: H.265 sent out of decoding order", errors.ErrUnsupported)
	}
	return &h265{}, nil
}

func (*h265) Packetize(frame []byte, size int) ([][]byte, error) {
	units := slices.DeleteFunc(nal.Split(frame), func(u []byte) bool {
		return len(u) < 2 || nal.H265.Type(u) >= h265AP // RTP has its own meanings for those
	})
	if len(units) == 0 {
		return nil, errEmpty
	}
	encoder := rtph265.Encoder{PayloadMaxSize: size, SSRC: new(uint32), InitialSequenceNumber: new(uint16)}
	if err := encoder.Init(); err != nil {
		return nil, err
	}
	packets, err := encoder.Encode(units)
	payloads := make([][]byte, len(packets))
	for i, p := range packets {
		payloads[i] = p.Payload
	}
	return payloads, err
}

// fragmentHeader returns the header of the unit that an FU is part of (§4.4.3).
func fragmentHeader(fu []byte) []byte { return []byte{fu[0]&0x81 | fu[2]&0x3f<<1, fu[1]} }

func (*h265) Begins(payload []byte) bool {
	if len(payload) > 4 && nal.H265.Type(payload) == h265AP {
		payload = payload[4:]
	} else if len(payload) > 3 && nal.H265.Type(payload) == h265FU && payload[2]&fuStart != 0 {
		payload = append(fragmentHeader(payload), payload[3])
	}
	return nal.H265.Leads(payload)
}

// Depacketize does not use gortsplib's decoder, which limits the number of units.
func (f *h265) Depacketize(payloads [][]byte) ([]Frame, error) {
	data := room(payloads)
	var inFragments bool
	for _, p := range payloads {
		if len(p) < 2 || nal.H265.Type(p) == h265FU && len(p) < 3 {
			return nil, errTruncated
		}
		t := nal.H265.Type(p)
		if continues := t == h265FU && p[2]&fuStart == 0; continues != inFragments {
			return nil, errFragments
		}
		switch {
		case t == h265FU:
			if !inFragments {
				data = nal.Append(data, fragmentHeader(p))
			}
			data, inFragments = append(data, p[3:]...), p[2]&fuEnd == 0
		case t == h265AP:
			units, err := nal.SplitPrefixed(p[2:], 2)
			if err != nil {
				return nil, err
			}
			data = nal.Append(data, units...)
		case t == h265PACI:
			return nil, fmt.Errorf("%w: PACI packets", errors.ErrUnsupported)
		case t < h265AP:
			data = nal.Append(data, p)
		}
	}
	if inFragments {
		return nil, errFragments
	}
	return single(f, data), nil
}

func (f *h265) Inspect(frame []byte) (key, disposable bool) {
	units := nal.Split(frame)
	for _, u := range units {
		if nal.H265.IsSPS(u) && len(u) > 2 {
			f.layers.Store(uint32(u[2]>>1&7) + 1)
		}
	}
	layers := f.layers.Load()
	return nal.H265.Key(units), unreferenced(nal.H265, units, func(slice []byte) bool {
		return layers > 0 && len(slice) > 1 && uint32(slice[1]&7) == layers // nuh_temporal_id_plus1
	})
}
