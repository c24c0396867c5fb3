package wire

import (
	"iter"
	"math"
	"math/bits"
	"time"
)

// OptionType is the first byte of an option (RFC 4340 §5.8).
type OptionType uint8

// The options of RFC 4340. Types from 128 up belong to a CCID: those below
// OptFromReceiver travel from its sender to its receiver (RFC 4340 §10.3).
const (
	OptPadding       OptionType = 0
	OptMandatory     OptionType = 1
	OptSlowReceiver  OptionType = 2
	OptChangeL       OptionType = 32
	OptConfirmL      OptionType = 33
	OptChangeR       OptionType = 34
	OptConfirmR      OptionType = 35
	OptInitCookie    OptionType = 36
	OptNDPCount      OptionType = 37
	OptAckVector0    OptionType = 38
	OptAckVector1    OptionType = 39
	OptDataDropped   OptionType = 40
	OptTimestamp     OptionType = 41
	OptTimestampEcho OptionType = 42
	OptElapsedTime   OptionType = 43
	OptDataChecksum  OptionType = 44
	OptMultipath     OptionType = 46 // RFC 9897
	OptFromSender    OptionType = 128
	OptFromReceiver  OptionType = 192
)

// MaxOptionData is the most that one option can hold.
const MaxOptionData = 253

// TimeUnit is the resolution of the timing options (RFC 4340 §13).
const TimeUnit = 10 * time.Microsecond

// Types below 32 are one byte long; the rest are type, length, data.
func (t OptionType) singleByte() bool { return t < 32 }

// Option is one option, without its length byte.
type Option struct {
	Type OptionType
	Data []byte
}

// Uint reads the option's data as a big-endian number, if it is between
// shortest and longest bytes long.
func (o Option) Uint(shortest, longest int) (uint64, bool) {
	if len(o.Data) < shortest || len(o.Data) > longest {
		return 0, false
	}
	return Uint(o.Data), true
}

// Elapsed reads an Elapsed Time option (RFC 4340 §13.2).
func (o Option) Elapsed() (time.Duration, bool) {
	if len(o.Data) != 2 && len(o.Data) != 4 {
		return 0, false
	}
	return time.Duration(Uint(o.Data)) * TimeUnit, true
}

// Echo reads a Timestamp Echo option (RFC 4340 §13.3).
func (o Option) Echo() (stamp uint32, elapsed time.Duration, ok bool) {
	if n := len(o.Data); n != 4 && n != 6 && n != 8 {
		return 0, 0, false
	}
	return uint32(Uint(o.Data[:4])), time.Duration(Uint(o.Data[4:])) * TimeUnit, true
}

// Options is the option area of a packet.
type Options []byte

// All yields each option in order, Padding and Mandatory too. It stops at one
// whose length makes no sense, since nothing after that can be trusted
// (RFC 4340 §5.8).
func (b Options) All() iter.Seq[Option] {
	return func(yield func(Option) bool) {
		for rest := b; len(rest) > 0; {
			o, n := Option{Type: OptionType(rest[0])}, 1
			if !o.Type.singleByte() {
				if len(rest) < 2 || rest[1] < 2 || int(rest[1]) > len(rest) {
					return
				}
				n = int(rest[1])
				o.Data = rest[2:n]
			}
			if !yield(o) {
				return
			}
			rest = rest[n:]
		}
	}
}

// Find returns the first option of type t.
func (b Options) Find(t OptionType) (Option, bool) {
	for o := range b.All() {
		if o.Type == t {
			return o, true
		}
	}
	return Option{}, false
}

// within returns the leading options that fit in space bytes. It cuts no option in two, and
// parts none from the Mandatory before it.
func (b Options) within(space int) Options {
	if len(b) <= space {
		return b
	}
	var read, kept int
	for o := range b[:space].All() {
		read++
		if !o.Type.singleByte() {
			read += 1 + len(o.Data)
		}
		if o.Type != OptMandatory {
			kept = read
		}
	}
	return b[:kept]
}

// Add appends an option with at most MaxOptionData bytes of data.
func (b Options) Add(t OptionType, data ...byte) Options {
	if t.singleByte() {
		return append(b, byte(t))
	}
	return append(append(b, byte(t), byte(2+len(data))), data...)
}

// AddUint appends an option that holds v in size bytes.
func (b Options) AddUint(t OptionType, v uint64, size int) Options {
	return AppendUint(append(b, byte(t), byte(2+size)), v, size)
}

// AddCompact appends an option that holds v in as few bytes as it needs.
func (b Options) AddCompact(t OptionType, v uint64) Options {
	return b.AddUint(t, v, max(1, (bits.Len64(v)+7)/8))
}

// AddElapsed appends an Elapsed Time option in the shortest form that fits.
func (b Options) AddElapsed(d time.Duration) Options {
	v, size := timeUnits(d)
	return b.AddUint(OptElapsedTime, v, size)
}

// AddEcho appends a Timestamp Echo option in the shortest form that fits.
func (b Options) AddEcho(stamp uint32, elapsed time.Duration) Options {
	v, size := timeUnits(elapsed)
	if v == 0 {
		size = 0
	}
	return b.AddUint(OptTimestampEcho, uint64(stamp)<<(8*size)|v, 4+size)
}

// timeUnits rounds down, because an elapsed time is a lower bound.
func timeUnits(d time.Duration) (v uint64, size int) {
	v = uint64(min(max(d/TimeUnit, 0), math.MaxUint32))
	if v > math.MaxUint16 {
		return v, 4
	}
	return v, 2
}

// Uint reads a big-endian number of up to eight bytes.
func Uint(b []byte) uint64 {
	var v uint64
	for _, c := range b {
		v = v<<8 | uint64(c)
	}
	return v
}

// AppendUint appends the low size bytes of v, big-endian.
func AppendUint(b []byte, v uint64, size int) []byte {
	for shift := 8 * (size - 1); shift >= 0; shift -= 8 {
		b = append(b, byte(v>>shift))
	}
	return b
}
