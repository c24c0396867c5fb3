package ccid3

import (
	"slices"

	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

const (
	maxIntervals = len(weights) + 1
	intervalSize = 9
	maxLength    = 1<<24 - 1
	nonceBit     = 1 << 23

	// nDupAck is how many later sequence numbers show that a packet is lost.
	nDupAck = 3
)

// interval is one loss interval (RFC 4342 §6.1): a lossy part, which only the
// first interval lacks, and then a lossless part.
type interval struct {
	start           wire.Seq
	lossy, lossless int64 // in sequence numbers
	data            int64 // in data packets
	nonce           bool  // sum of the ECN nonces in the lossless part
	// span is the sender's own note: how many numbers after start left within a round trip.
	span int64
}

// intervalList holds the latest intervals, newest first.
type intervalList struct {
	items [maxIntervals]interval
	n     int
}

func (l *intervalList) all() []interval { return l.items[:l.n] }

func (l *intervalList) pushNewest(v interval) {
	copy(l.items[1:], l.items[:])
	l.items[0] = v
	l.n = min(l.n+1, maxIntervals)
}

func (l *intervalList) pushOldest(v interval) {
	if l.n < maxIntervals {
		l.items[l.n] = v
		l.n++
	}
}

// appendOption writes a Loss Intervals option (RFC 4342 §8.6):
//
//	skip length (1), then for each interval
//	lossless length (3)   nonce:1 loss length:23   data length (3)
func (l *intervalList) appendOption(b wire.Options, skip int64) wire.Options {
	b = append(b, byte(optLossIntervals), byte(3+intervalSize*l.n), byte(skip))
	for _, v := range l.all() {
		lossy, data := min(v.lossy, nonceBit-1), min(v.data, maxLength)
		if v.nonce {
			lossy |= nonceBit
		}
		if l.n == 1 {
			data = 0 // undefined until the first loss (§6.1.1)
		}
		for _, field := range [...]int64{min(v.lossless, maxLength), lossy, data} {
			b = wire.AppendUint(b, uint64(field), 3)
		}
	}
	return b
}

// readOption adds the intervals of one option, without their starts, and
// returns its Skip Length.
func (l *intervalList) readOption(data []byte) (skip int64, ok bool) {
	if len(data) <= 1 || (len(data)-1)%intervalSize != 0 || data[0] > nDupAck || l.n > 0 && data[0] != 0 {
		return 0, false
	}
	for b := data[1:]; len(b) > 0; b = b[intervalSize:] {
		lossy := int64(wire.Uint(b[3:6]))
		l.pushOldest(interval{
			lossless: int64(wire.Uint(b[:3])),
			lossy:    lossy &^ nonceBit,
			nonce:    lossy&nonceBit != 0,
			data:     int64(wire.Uint(b[6:9])),
		})
	}
	return int64(data[0]), true
}

// merge takes in a report whose newest interval ends just before end. It keeps
// the older intervals that a receiver may leave out once they are acknowledged
// (RFC 4342 §8.6.1), and says whether the report holds a new loss event.
func (l *intervalList) merge(report intervalList, end wire.Seq) (newEvent bool) {
	exact := true // a length that overflowed its field misplaces the starts
	for i := range report.all() {
		v := &report.items[i]
		end = end.Add(-v.lossy - v.lossless)
		v.start = end
		exact = exact && v.lossless < maxLength
		for _, known := range l.all() {
			if known.start == v.start {
				v.span = known.span
			}
		}
	}
	newest, oldest := report.items[0], report.items[report.n-1]
	newEvent = newest.lossy > 0 && newest.lossless < maxLength && (l.n == 0 || newest.start.After(l.items[0].start))
	if exact && oldest.lossy > 0 {
		for _, v := range l.all() {
			if v.start.Before(oldest.start) {
				report.pushOldest(v)
			}
		}
	}
	*l = report
	return newEvent
}

// coalesced returns the list with each loss event that begins within the span of the one
// before counted as part of that.
func (l *intervalList) coalesced() (out intervalList) {
	for _, v := range slices.Backward(l.all()) {
		if open := &out.items[0]; out.n > 0 && v.start.Sub(open.start) <= open.span {
			open.data += v.data
		} else {
			out.pushNewest(v)
		}
	}
	return out
}
