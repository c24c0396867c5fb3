package recv

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
)

// A Framer is a Receiver and an Assembler together, for a driver that runs both on one goroutine.
type Framer struct {
	Packets *Receiver
	Frames  *Assembler
}

// framerCapacity lets about 3,000 full packets wait behind a missing one.
const framerCapacity = 8 << 20

// NewFramer returns a framer for an SSRC, which waits for a missing packet for the given time.
func NewFramer(ssrc uint32, format codec.Format, patience time.Duration) *Framer {
	return &Framer{Packets: NewReceiver(ssrc, Live(patience, framerCapacity)), Frames: NewAssembler(format)}
}

// Drain passes on all the frames that are ready. It returns when time alone would make more ready, or zero.
func (f *Framer) Drain(now time.Time, demand Demand, take func(*Frame)) (retryAt time.Time) {
	for {
		p, retryAt, _ := f.Packets.Next(now, demand) // the driver knows when the stream ends
		if p.Packet == nil {
			return retryAt
		}
		f.Frames.Push(p, MaxFrameCost)
		for frame, ok := f.Frames.Pop(); ok; frame, ok = f.Frames.Pop() {
			take(&frame)
		}
	}
}
