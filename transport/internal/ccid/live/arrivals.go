package live

import (
	"encoding/binary"
	"iter"
	"math"
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// The Arrival Times option tells the sender when a run of its packets arrived:
//
//	+--------+--------+--------+--------+--------+
//	|  192   | Length |  newest Sequence Number  |    its low 24 bits
//	+--------+--------+--------+--------+--------+
//	|       its time of arrival         |             on the receiver's clock, which wraps
//	+--------+--------+--------+--------+
//	|      step       | ...                           one for each earlier number, going back
//	+--------+--------+
//
// Times are in units of 10 µs. A step is signed, and says how long before the last packet with a
// time this one arrived. The step 0x8000 gives no time.
const optArrivalTimes wire.OptionType = 192

const (
	arrivalsHeader = 7
	noStep         = math.MinInt16
	// maxArrivals is how many numbers one option can cover.
	maxArrivals = 1 + (wire.MaxOptionData-arrivalsHeader)/2
)

// stamp is a time on the receiver's clock.
type stamp uint32

// since returns how long after earlier s is, across a wrap of the clock.
func (s stamp) since(earlier stamp) time.Duration {
	return time.Duration(int32(s-earlier)) * wire.TimeUnit
}

// appendArrivals writes the option for count numbers, back from newest, which must have a time.
func appendArrivals(b wire.Options, newest wire.Seq, count int, timeOf func(wire.Seq) (stamp, bool)) wire.Options {
	last, _ := timeOf(newest)
	b = append(b, byte(optArrivalTimes), byte(2+arrivalsHeader+2*(count-1)))
	b = wire.AppendUint(b, uint64(newest), 3)
	b = binary.BigEndian.AppendUint32(b, uint32(last))
	for back := int64(1); back < int64(count); back++ {
		at, arrived := timeOf(newest.Add(-back))
		step := int32(last - at)
		if arrived && step > noStep && step <= math.MaxInt16 {
			last = at
		} else {
			step = noStep
		}
		b = binary.BigEndian.AppendUint16(b, uint16(step))
	}
	return b
}

// validArrivals reports whether an option's data has a possible length.
func validArrivals(data []byte) bool {
	return len(data) >= arrivalsHeader && (len(data)-arrivalsHeader)%2 == 0
}

// readArrivals yields the times in a valid option's data. near is any recent sequence number.
func readArrivals(data []byte, near wire.Seq) iter.Seq2[wire.Seq, stamp] {
	return func(yield func(wire.Seq, stamp) bool) {
		seq := wire.Seq(wire.Uint(data[:3])).Extend(near)
		at := stamp(binary.BigEndian.Uint32(data[3:]))
		if !yield(seq, at) {
			return
		}
		for steps := data[arrivalsHeader:]; len(steps) > 0; steps = steps[2:] {
			seq = seq.Add(-1)
			step := int16(binary.BigEndian.Uint16(steps))
			if step == noStep {
				continue
			}
			at -= stamp(step)
			if !yield(seq, at) {
				return
			}
		}
	}
}
