package codec

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/dccpmedia/dccpmedia/internal/codec/nal"
)

// This file has what H.264 and H.265 share. A frame of either is an access unit in Annex B form, and a config
// is the parameter sets in that same form.

// The flags of a fragmentation unit's header.
const (
	fuStart = 0x80
	fuEnd   = 0x40
)

var errLengthPrefixed = errors.New("the frame has a length before each NAL unit, as in MP4; " +
	"it needs a start code (00 00 00 01) before each instead, as in Annex B")

// isLengthPrefixed reports whether a frame is in MP4's form by mistake. A length from 256 to 511 reads as a start
// code, so a frame that begins with one is taken for Annex B.
func isLengthPrefixed(frame []byte) bool {
	if bytes.HasPrefix(frame, []byte{0, 0, 1}) || bytes.HasPrefix(frame, []byte{0, 0, 0, 1}) {
		return false
	}
	units, err := nal.SplitPrefixed(frame, 4)
	return err == nil && len(units) > 0
}

// unreferenced reports whether units are a picture of the top layer that nothing
// refers to, with no parameter set that later ones might need.
func unreferenced(syntax nal.Syntax, units [][]byte, inTopLayer func(slice []byte) bool) bool {
	return slices.ContainsFunc(units, syntax.IsSlice) && !slices.ContainsFunc(units, func(u []byte) bool {
		return syntax.IsParameterSet(u) || syntax.IsSlice(u) && (!syntax.Unreferenced(u) || !inTopLayer(u))
	})
}

// maxSpropBytes keeps a file's parameter sets from swelling the SDP. Keyframes carry them too.
const maxSpropBytes = 4096

// addSets adds a sprop parameter that lists parameter sets.
func (s *SDP) addSets(name string, sets [][]byte) {
	var encoded []string
	for _, set := range sets {
		encoded = append(encoded, base64.StdEncoding.EncodeToString(set))
	}
	if value := strings.Join(encoded, ","); len(value) <= maxSpropBytes {
		s.add(name, value)
	}
}

// appendSprop adds the parameter sets of a sprop parameter to a config.
func appendSprop(config []byte, value string) []byte {
	for set := range strings.SplitSeq(value, ",") {
		// The stream repeats them, so one that is damaged here can be done without.
		if unit, err := base64.StdEncoding.DecodeString(set); err == nil {
			config = nal.Append(config, nal.Split(unit)...)
		}
	}
	return config
}

// setKeeper is the ConfigKeeper of a codec with parameter sets. A set replaces an earlier one of its type and ID.
type setKeeper struct {
	syntax nal.Syntax
	idOf   func(set []byte) uint32
	sets   map[uint16][]byte // by type in the high byte and ID in the low one, so that they sort in decoding order
}

func newSetKeeper(syntax nal.Syntax, idOf func(set []byte) uint32, config []byte) *setKeeper {
	k := &setKeeper{syntax: syntax, idOf: idOf, sets: map[uint16][]byte{}}
	k.learn(nal.Split(config))
	return k
}

func (k *setKeeper) learn(units [][]byte) {
	for _, u := range units {
		if k.syntax.IsParameterSet(u) && len(u) > k.syntax.HeaderLen() && len(u) <= math.MaxUint16 {
			key := uint16(k.syntax.Type(u))<<8 | uint16(byte(k.idOf(u)))
			k.sets[key] = slices.Clone(u)
		}
	}
}

func (k *setKeeper) Config() (config []byte) {
	for _, key := range slices.Sorted(maps.Keys(k.sets)) {
		config = nal.Append(config, k.sets[key])
	}
	return config
}

func (k *setKeeper) Complete(frame []byte, key bool) []byte {
	units := nal.Split(frame)
	k.learn(units)
	hasSets := slices.ContainsFunc(units, k.syntax.IsSPS) && slices.ContainsFunc(units, k.syntax.IsPPS)
	if !key || hasSets || len(units) == 0 {
		return frame
	}
	at := 0
	if k.syntax.IsDelimiter(units[0]) { // it must stay first
		at = 1
	}
	units = slices.DeleteFunc(units, k.syntax.IsParameterSet)
	return nal.Append(nil, slices.Insert(units, at, nal.Split(k.Config())...)...)
}

// firstSPS returns the first sequence parameter set, if the sets are enough for a configuration record.
func firstSPS(syntax nal.Syntax, sets [][]byte) ([]byte, error) {
	i := slices.IndexFunc(sets, syntax.IsSPS)
	tooLong := slices.ContainsFunc(sets, func(set []byte) bool { return len(set) > math.MaxUint16 })
	if i < 0 || tooLong || !slices.ContainsFunc(sets, syntax.IsPPS) {
		return nil, errors.New("its parameter sets are missing or damaged")
	}
	return sets[i], nil
}

// ofType returns the sets of one unit type, up to a limit.
func ofType(syntax nal.Syntax, sets [][]byte, kind byte, most int) [][]byte {
	sets = slices.DeleteFunc(slices.Clone(sets), func(u []byte) bool { return syntax.Type(u) != kind })
	return sets[:min(len(sets), most)]
}

// appendSized adds units to a configuration record, each after its length in two bytes.
func appendSized(b []byte, units [][]byte) []byte {
	for _, unit := range units {
		b = append(binary.BigEndian.AppendUint16(b, uint16(len(unit))), unit...)
	}
	return b
}

// readSized is the reverse of appendSized. It adds count units to a config.
func readSized(config []byte, record *Bits, count uint32) []byte {
	for ; count > 0 && !record.Short; count-- {
		size := int(record.Read(16))
		start := record.at / 8
		record.Skip(8 * size)
		if !record.Short && size > 0 {
			config = nal.Append(config, record.Data[start:start+size])
		}
	}
	return config
}

// nalPacker puts a length before each unit, and leaves out the parameter sets while they match the header's.
type nalPacker struct {
	syntax      nal.Syntax
	headerSets  [][]byte
	setsChanged bool
}

func (p *nalPacker) ConfigInFrames() bool { return p.setsChanged }

func (p *nalPacker) Pack(frame []byte) []byte {
	units := nal.Split(frame)
	p.setsChanged = p.setsChanged || slices.ContainsFunc(units, p.isNewSet)
	if !p.setsChanged {
		units = slices.DeleteFunc(units, p.syntax.IsParameterSet)
	}
	return nal.AppendPrefixed(make([]byte, 0, len(frame)), units...)
}

func (p *nalPacker) isNewSet(unit []byte) bool {
	isUnit := func(set []byte) bool { return bytes.Equal(set, unit) }
	return p.syntax.IsParameterSet(unit) && !slices.ContainsFunc(p.headerSets, isUnit)
}
