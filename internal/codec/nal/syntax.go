package nal

// Syntax is the standard that units follow. Its methods take units that are not empty.
type Syntax uint8

// The two standards.
const (
	H264 Syntax = iota + 1
	H265
)

// The H.265 unit types that this project looks at.
const (
	H265FirstIRAP = 16
	H265IDR       = 19 // and the next
	H265CRA       = 21
	H265VPS       = 32
	H265SPS       = 33
	H265PPS       = 34
	H265AUD       = 35
	H265End       = 36 // of a sequence
	H265SEI       = 39 // the kind that precedes the picture
)

// HeaderLen returns the size of a unit's header.
func (s Syntax) HeaderLen() int {
	if s == H265 {
		return 2
	}
	return 1
}

// Type returns a unit's type.
func (s Syntax) Type(unit []byte) byte {
	if s == H265 {
		return unit[0] >> 1 & 0x3f
	}
	return Type(unit)
}

func (s Syntax) is(unit []byte, h264, h265 byte) bool {
	return s == H264 && Type(unit) == h264 || s == H265 && s.Type(unit) == h265
}

// IsSPS reports whether unit is a sequence parameter set.
func (s Syntax) IsSPS(unit []byte) bool { return s.is(unit, SPS, H265SPS) }

// IsPPS reports whether unit is a picture parameter set.
func (s Syntax) IsPPS(unit []byte) bool { return s.is(unit, PPS, H265PPS) }

// IsDelimiter reports whether unit is an access unit delimiter.
func (s Syntax) IsDelimiter(unit []byte) bool { return s.is(unit, AUD, H265AUD) }

// IsParameterSet reports whether unit is a parameter set of any kind.
func (s Syntax) IsParameterSet(unit []byte) bool {
	return s.IsPPS(unit) || s.IsSPS(unit) || s.is(unit, SPS, H265VPS)
}

// IsSlice reports whether unit holds part of a picture.
func (s Syntax) IsSlice(unit []byte) bool {
	t := s.Type(unit)
	return s == H264 && t >= Slice && t <= IDR || s == H265 && t < H265VPS
}

// Leads reports whether unit is a picture's first slice, or of a kind that must
// come before that.
func (s Syntax) Leads(unit []byte) bool {
	if len(unit) <= s.HeaderLen() || s == H265 && (unit[0]&1 != 0 || unit[1]>>3 != 0) { // not the base layer
		return false
	}
	if t := s.Type(unit); s.IsSlice(unit) && (s == H265 || t <= 2 || t == IDR) {
		return unit[s.HeaderLen()]&0x80 != 0 // first_mb_in_slice is zero, or first_slice_segment_in_pic_flag set
	}
	return s.IsParameterSet(unit) || s.IsDelimiter(unit) || s.is(unit, SEI, H265SEI)
}

// Key reports whether decoding can start at an access unit: at a random access picture, or at a recovery point. After
// one of intra refresh, the pictures take a while to become exact.
func (s Syntax) Key(units [][]byte) bool {
	for _, unit := range units {
		t := s.Type(unit)
		isRandomAccess := s == H265 && t >= H265FirstIRAP && t <= H265CRA || s == H264 && t == IDR
		if isRandomAccess || s.is(unit, SEI, H265SEI) && s.hasRecoveryPoint(unit) {
			return true
		}
	}
	return false
}

func (s Syntax) hasRecoveryPoint(sei []byte) bool {
	const recoveryPoint = 6 // in both codecs
	// Messages are a type, a size and that many bytes. Types and sizes over
	// 254 take more bytes, but such messages do not come first.
	b := Unescape(sei[min(len(sei), s.HeaderLen()):min(len(sei), 1024)])
	for ; len(b) > 2 && b[0] != 0xff && b[1] != 0xff; b = b[min(len(b), 2+int(b[1])):] {
		if b[0] == recoveryPoint {
			return true
		}
	}
	return false
}

// Unreferenced reports whether no picture of a slice's own temporal layer refers to it.
func (s Syntax) Unreferenced(slice []byte) bool {
	if s == H265 {
		return s.Type(slice) < H265FirstIRAP && s.Type(slice)%2 == 0
	}
	return slice[0]&0x60 == 0 // nal_ref_idc
}

// Unescape returns a copy of b without the bytes that keep start codes out of it.
func Unescape(b []byte) []byte {
	out, zeros := make([]byte, 0, len(b)), 0
	for _, c := range b {
		if zeros < 2 || c != 3 {
			out = append(out, c)
		}
		zeros++
		if c != 0 {
			zeros = 0
		}
	}
	return out
}
