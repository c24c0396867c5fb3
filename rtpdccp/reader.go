package rtpdccp

import (
	"cmp"
	"errors"
	"sync/atomic"
	"time"

	"github.com/pion/interceptor"
	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/rtp/recv"
)

var errNotReceiving = errors.New("rtpdccp: the stream was not negotiated for receiving")

// A reader is the application's side of a stream's inbound half. It takes packets from there, by way of any
// interceptors, and joins them into frames. All that runs on the application's goroutine, outside the half's lock.
type reader struct {
	section      *section
	in           *inbound
	interceptors *streamInterceptors // nil if the session has none

	framesRead, framesDropped atomic.Uint64
	delay                     atomic.Int64 // of the last frame, beyond the path's least

	// Calls take turns by holding the one place in this channel, which they keep while they wait for packets.
	turn      chan struct{}
	assembler *recv.Assembler // nil until a frame is read
	clock     *recv.Clock
	// batch is room for the packets of one read, or nil if the marker bit does not end frames. unread is a part of it.
	batch, unread []recv.Packet
}

func newReader(sec *section, in *inbound, interceptors *streamInterceptors) *reader {
	return &reader{section: sec, in: in, interceptors: interceptors, turn: make(chan struct{}, 1)}
}

func (r *reader) takeTurn() { r.turn <- struct{}{} }
func (r *reader) endTurn()  { <-r.turn }

func (r *reader) readRTP() (*rtp.Packet, interceptor.Attributes, error) {
	if len(r.section.state.Load().receiveCodecs) == 0 {
		return nil, nil, errNotReceiving
	}
	if r.interceptors == nil {
		p, err := r.in.read(false)
		return p.Packet, nil, err
	}
	r.takeTurn()
	defer r.endTurn()
	p, attributes, err := r.interceptors.readRTP(false)
	return p.Packet, attributes, err
}

func (r *reader) readFrame() (Frame, error) {
	r.takeTurn()
	defer r.endTurn()
	if r.assembler == nil {
		if err := r.startAssembling(); err != nil {
			return Frame{}, err
		}
	}
	f, ok := r.assembler.Pop()
	for !ok {
		if err := r.assemblePacket(); err != nil {
			return Frame{}, err
		}
		f, ok = r.assembler.Pop()
	}
	r.framesRead.Add(1)
	timelines := &r.in.session.timelines
	timelines.SetReport(r.clock, r.in.senderReport())
	entered := cmp.Or(f.Entered, f.Arrival)
	r.delay.Store(int64(time.Since(entered)))
	return Frame{
		Data:        f.Data,
		PTS:         timelines.PTS(r.clock, &f),
		Keyframe:    f.Keyframe,
		Orientation: Orientation(f.Orientation),
		Due:         entered.Add(r.in.session.cfg.Latency),
	}, nil
}

func (r *reader) startAssembling() error {
	state := r.section.state.Load()
	if len(state.receiveCodecs) == 0 {
		return errNotReceiving
	}
	codec := &state.receiveCodecs[0]
	format, err := codec.format()
	if err != nil {
		return err
	}
	r.assembler = recv.NewAssembler(format)
	if !format.Ends(false) {
		r.batch = make([]recv.Packet, 32)
	}
	r.clock = r.in.session.timelines.Received.NewClock(codec.ClockRate, state.isAudio())
	return nil
}

// nextPacket reads a frame's packets together where it can, which takes the lock only once.
func (r *reader) nextPacket() (p recv.Packet, err error) {
	switch {
	case r.interceptors != nil:
		p, _, err = r.interceptors.readRTP(true)
		return p, err
	case r.batch == nil:
		return r.in.read(true)
	case len(r.unread) == 0:
		r.unread, err = r.in.readToMarker(r.batch[:0])
		if err != nil {
			return p, err
		}
	}
	p = r.unread[0]
	r.unread[0] = recv.Packet{}
	r.unread = r.unread[1:]
	return p, nil
}

// assemblePacket waits for one packet, and gives it to the assembler.
func (r *reader) assemblePacket() error {
	p, err := r.nextPacket()
	if err != nil {
		return err
	}
	state := r.section.state.Load()
	if p.PayloadType != state.receiveCodecs[0].PayloadType {
		p.Payload = nil // frames are of the first codec only, and another's packet is as good as padding
	}
	r.assembler.OrientationExtension = state.orientationExtension
	r.assembler.Push(p, r.in.share.forFrame())
	r.in.share.setFrame(r.assembler.Footprint())
	r.framesDropped.Store(r.assembler.Dropped())

	if r.assembler.AwaitsKeyframe() && !state.isAudio() {
		r.in.withReceiver(func(receiver *recv.Receiver) { receiver.RemindOfKeyframe(time.Now()) })
	}
	return nil
}
