package recv

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/ring"
	"github.com/dccpmedia/dccpmedia/internal/rtp/gate"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
)

// A Frame is whole, and can be decoded after the frames that came out before it.
type Frame struct {
	Data        []byte
	Keyframe    bool
	Orientation rtpwire.Orientation
	// Timestamp is the RTP timestamp, extended so that it never wraps.
	Timestamp int64
	// Arrival is that of the frame's first packet.
	Arrival time.Time
	// Entered is as in Packet.
	Entered time.Time
}

// MaxFrameCost is what the packets of the largest frame may count for.
const MaxFrameCost = codec.MaxFrame + codec.MaxFrame/4

// maxJoinedMultiplex is where a frame of a transport stream ends, although more of it is here.
const maxJoinedMultiplex = 128 << 10

// An Assembler joins packets that come in order into frames. It holds back every frame that a decoder would
// show damaged: one that lost a packet, and the video after it up to the next keyframe. It is not safe for
// concurrent use.
type Assembler struct {
	// OrientationExtension may be changed between packets.
	OrientationExtension rtpwire.ExtensionID

	format      codec.Format
	gate        gate.Gate[int64]
	orientation rtpwire.Orientation // the latest that the sender has stated
	afterGap    bool                // only padding has come since packets went missing
	started     bool                // there has been a packet, so frame.timestamp holds
	frame       partialFrame
	joinRoom    [1]codec.Frame // saves an allocation
	ready       ring.Ring[Frame]
	dropped     uint64
}

// partialFrame is the frame whose packets are being collected.
type partialFrame struct {
	open      bool
	damaged   bool
	timestamp int64 // stays when the frame is finished, to extend the next by
	arrival   time.Time
	entered   time.Time
	isStart   bool
	payloads  *payloadBuffer // nil while there are none
	cost      int
}

// NewAssembler returns an assembler for a payload format.
func NewAssembler(format codec.Format) *Assembler { return &Assembler{format: format} }

// Push takes the next packet, which nobody may use afterwards. The frame that is being joined may grow by room bytes,
// or is dropped. A packet without a payload is padding. Pop all frames before the next Push.
func (a *Assembler) Push(p Packet, room int) {
	defer func() { p.memory.release() }() // unless the frame has taken it over
	f := &a.frame
	if p.AfterGap {
		a.gate.Shut()
		a.afterGap = true
		f.damaged = f.open
	}
	if len(p.Payload) == 0 {
		return
	}
	if f.open && p.Timestamp != uint32(f.timestamp) {
		a.finish() // its sender does not set the marker, or that packet is lost
	}
	if !f.open {
		a.begin(p)
	}
	a.afterGap = false
	f.entered = p.Entered
	f.isStart = p.Start
	if value := a.OrientationExtension.Get(&p.Header); len(value) > 0 {
		a.orientation = rtpwire.ParseOrientation(value[0])
	}

	cost := len(p.Payload) + rtpwire.PacketCost
	if f.damaged || cost > min(room, MaxFrameCost-f.cost) {
		f.damaged = true
		f.release()
	} else {
		f.payloads = f.payloads.with(&p)
		f.cost += cost
	}
	// Each payload of a transport stream could be a frame, but a frame costs every later stage the same at any size.
	takesNext := p.isContinued && f.cost < min(maxJoinedMultiplex, room/2)
	if !takesNext && a.format.Ends(p.Marker) && !codec.AwaitsMore(a.format, f.payloads.all()) {
		a.finish()
	}
}

func (a *Assembler) begin(p Packet) {
	f := &a.frame
	if !a.started {
		a.started = true
		f.timestamp = int64(p.Timestamp)
	}
	f.open = true
	f.damaged = a.afterGap && !a.format.Begins(p.Payload)
	f.timestamp = rtpwire.ExtendTimestamp(p.Timestamp, f.timestamp)
	f.arrival = p.Arrival
}

func (f *partialFrame) release() {
	f.payloads.release()
	f.payloads = nil
	f.cost = 0
}

func (a *Assembler) finish() {
	f := &a.frame
	defer f.release()
	f.open = false
	if f.damaged {
		a.dropDamaged()
		return
	}
	defer clear(a.joinRoom[:])
	joined, err := codec.Join(a.format, a.joinRoom[:], f.payloads.all())
	if err != nil {
		a.dropDamaged()
		return
	}
	for _, unit := range joined {
		timestamp := f.timestamp + unit.Offset
		isKey := unit.Key || f.isStart
		switch {
		case len(unit.Data) > codec.MaxFrame:
			a.dropDamaged()
		case a.gate.Admit(isKey, timestamp):
			a.ready.Push(Frame{unit.Data, isKey, a.orientation, timestamp, f.arrival, f.entered})
		default:
			a.dropped++
		}
	}
}

func (a *Assembler) dropDamaged() {
	a.dropped++
	a.gate.Shut()
}

// Pop returns the next frame, if one is ready.
func (a *Assembler) Pop() (Frame, bool) {
	if a.ready.Len() == 0 {
		return Frame{}, false
	}
	return a.ready.Pop(), true
}

// AwaitsKeyframe reports whether no frame can come out before a keyframe does.
func (a *Assembler) AwaitsKeyframe() bool { return a.gate.IsShut() }

// MidFrame reports whether an undamaged frame has begun and not ended.
func (a *Assembler) MidFrame() bool { return a.frame.open && !a.frame.damaged }

// Dropped counts the frames that were seen and held back.
func (a *Assembler) Dropped() uint64 { return a.dropped }

// Footprint returns the memory that the unfinished frame takes.
func (a *Assembler) Footprint() int { return a.frame.cost }
