package media

import (
	"maps"
	"math"
	"slices"

	"github.com/dccpmedia/dccpmedia/internal/codec/nal"
	"github.com/dccpmedia/dccpmedia/internal/codec/obu"
)

// ConfigKeeper follows a track's configuration as its frames change it.
type ConfigKeeper struct {
	codec Codec
	sets  map[uint16][]byte // by type and ID, both of a byte
	other []byte            // the configuration of a codec without parameter sets
}

// NewConfigKeeper starts from a track's Config.
func NewConfigKeeper(t Track) *ConfigKeeper {
	k := &ConfigKeeper{codec: t.Codec, sets: map[uint16][]byte{}}
	if t.Codec.Syntax() == 0 {
		k.other = t.Config
	} else {
		k.learn(nal.Split(t.Config))
	}
	return k
}

func (k *ConfigKeeper) learn(units [][]byte) {
	syntax := k.codec.Syntax()
	for _, u := range units {
		if len(u) <= syntax.HeaderLen() || len(u) > math.MaxUint16 || !syntax.IsParameterSet(u) {
			continue
		}
		b := Bits{Data: nal.Unescape(u[syntax.HeaderLen():])}
		var id uint32
		switch {
		case syntax.IsPPS(u):
			id = b.Golomb()
		case syntax == nal.H264:
			b.Skip(24)
			id = b.Golomb()
		case syntax.IsSPS(u):
			sps, _ := ParseH265SPS(u)
			id = sps.ID
		default:
			id = b.Read(4)
		}
		k.sets[uint16(syntax.Type(u))<<8|uint16(byte(id))] = slices.Clone(u)
	}
}

// Config returns the configuration now in force, as in Track.
func (k *ConfigKeeper) Config() []byte {
	config := k.other
	for _, key := range slices.Sorted(maps.Keys(k.sets)) {
		config = nal.Append(config, k.sets[key])
	}
	return config
}

// Complete takes note of a frame. It returns its data, with the configuration put
// in if it is a keyframe without, so that decoding can start there.
func (k *ConfigKeeper) Complete(f Frame) []byte {
	if k.codec == AV1 && f.Key {
		units, err := obu.Split(f.Data)
		if sequence, ok := obu.Sequence(units); ok {
			k.other = obu.Append(nil, sequence)
		} else if err == nil {
			return obu.Append(slices.Clone(k.other), units...)
		}
	}
	syntax := k.codec.Syntax()
	if syntax == 0 {
		return f.Data
	}
	units := nal.Split(f.Data)
	k.learn(units)
	if !f.Key || len(units) == 0 || slices.ContainsFunc(units, syntax.IsSPS) && slices.ContainsFunc(units, syntax.IsPPS) {
		return f.Data
	}
	at := 0
	if syntax.IsDelimiter(units[0]) { // it must stay first
		at = 1
	}
	return nal.Append(nil, slices.Insert(slices.DeleteFunc(units, syntax.IsParameterSet), at, nal.Split(k.Config())...)...)
}
