package rtpwire

import (
	"encoding/binary"
	"time"
)

// Timing is this project's header extension on a frame's last packet. It lets the receiver keep the frame's
// deadline, which timestamps cannot: they run out of order, jump, and drift against the clock.
//
//	entered(32)   start(1)   waited(15)
type Timing struct {
	// Entered is when the frame entered the sender, in ticks of TimingRate from any origin.
	Entered uint32
	// Waited is how long after that the packet left. It goes in whole milliseconds, up to about 32 s.
	Waited time.Duration
	// Start says that decoding can start at the frame, even if its data does not show that.
	Start bool
}

const (
	// TimingRate is the number of ticks in a second.
	TimingRate = 10_000
	// TimingLen is the size of the extension's value.
	TimingLen = 6

	startBit = 1 << 15
)

// Put writes the extension's value.
func (t Timing) Put(value *[TimingLen]byte) {
	rest := uint16(min(max(t.Waited.Milliseconds(), 0), startBit-1))
	if t.Start {
		rest |= startBit
	}
	binary.BigEndian.PutUint32(value[:], t.Entered)
	binary.BigEndian.PutUint16(value[4:], rest)
}

// ParseTiming is the reverse of Put. It ignores any further bytes, which a later version may add.
func ParseTiming(value []byte) (_ Timing, ok bool) {
	if len(value) < TimingLen {
		return Timing{}, false
	}
	rest := binary.BigEndian.Uint16(value[4:])
	return Timing{
		Entered: binary.BigEndian.Uint32(value),
		Waited:  time.Duration(rest&^startBit) * time.Millisecond,
		Start:   rest&startBit != 0,
	}, true
}

// RepairRound returns how long one repair may take on a path, from the sending of the original. A CCID may
// report only once in a round trip, and a loss shows only when a later packet has arrived.
func RepairRound(rtt time.Duration) time.Duration { return 2*rtt + 60*time.Millisecond }
