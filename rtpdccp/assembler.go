package rtpdccp

import (
	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/payload"
	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/internal/tick"
)

// assembler makes frames of packets that come in order, and holds back every
// frame that a decoder would show damaged.
type assembler struct {
	format    payload.Format
	clockRate uint32
	ready     ring.Ring[Frame]

	// The RTP timestamp of the latest packet, and its place on the time line.
	placed    bool
	timestamp uint32
	position  int64

	// The frame being collected.
	open     bool
	damaged  bool
	payloads [][]byte
	held     int // what they count for

	afterGap bool // only padding has come since packets went missing
	needKey  bool
	// After a loss, frames that follow the keyframe but are shown before it lean
	// on pictures that are gone. leadingTill is that keyframe's position.
	skipLeading bool
	leadingTill int64

	delivered, dropped uint64
}

func (a *assembler) place(timestamp uint32, position int64) {
	a.placed, a.timestamp, a.position = true, timestamp, position
}

// push takes the next packet; gap says that some are missing before it. The frame may grow by
// room bytes.
func (a *assembler) push(p *rtp.Packet, gap bool, room int) {
	if gap {
		a.damaged, a.needKey = a.open, true
	}
	if len(p.Payload) == 0 { // padding
		a.afterGap = a.afterGap || gap
		return
	}
	if a.open && p.Timestamp != a.timestamp {
		a.finish() // its sender does not set the marker, or that packet is lost
	}
	if !a.open {
		a.open, a.damaged = true, (gap || a.afterGap) && !a.format.Begins(p.Payload)
		a.place(p.Timestamp, a.position+int64(int32(p.Timestamp-a.timestamp)))
	}
	a.afterGap = false
	if cost := len(p.Payload) + packetCost; a.damaged || cost > min(room, maxJoining-a.held) {
		a.damaged, a.payloads, a.held = true, nil, 0
	} else {
		a.payloads, a.held = append(a.payloads, p.Payload), a.held+cost
	}
	if a.format.Ends(p.Marker) {
		a.finish()
	}
}

func (a *assembler) finish() {
	var frames []payload.Frame
	var err error
	if !a.damaged {
		frames, err = a.format.Depacketize(a.payloads)
	}
	if a.damaged || err != nil {
		a.dropped++
		a.needKey = true
	}
	for _, f := range frames {
		position := a.position + f.Offset
		if f.Key {
			a.skipLeading, a.leadingTill, a.needKey = a.needKey, position, false
		}
		if a.needKey || a.skipLeading && position < a.leadingTill {
			a.dropped++
			continue
		}
		a.ready.Push(Frame{Data: f.Data, PTS: tick.Duration(position, a.clockRate), Keyframe: f.Key})
	}
	clear(a.payloads)
	if len(a.payloads) > 1024 {
		a.payloads = nil
	}
	a.open, a.damaged, a.payloads, a.held = false, false, a.payloads[:0], 0
}
