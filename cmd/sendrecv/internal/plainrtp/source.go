package plainrtp

import (
	"fmt"
	"slices"
	"time"

	"github.com/pion/rtcp"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/rtp/recv"
	"github.com/dccpmedia/dccpmedia/media"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

const (
	// reorderWait is how long a packet waits for those before it. The first waits too,
	// for them and for the sender report that comes to another port.
	reorderWait = 50 * time.Millisecond

	// takeover is how long a sender must be silent before another replaces it.
	takeover = 300 * time.Millisecond
	// maxJump is the furthest that sequence numbers move without a restart.
	maxJump = 3000
)

// A source turns the packets of one section into frames. It follows one sender at a time.
type source struct {
	section
	index  int
	reader *Reader
	keeper codec.ConfigKeeper // gives keyframes the config, which a sender may put only in the SDP

	sender     *sender // nil before the first packet
	report     recv.SenderReport
	reportSSRC uint32           // a report may come before its sender's first packet
	warned     bool             // of missing packets
	starts     codec.StartWatch // sees only the wait for a keyframe, since the caller sees the frames

	foreignSince time.Time // when the present run of packets of other payload types began, or zero
	warnedOfType bool
}

// A sender is an SSRC from its start, or from a restart.
type sender struct {
	framer    *recv.Framer
	clock     *recv.Clock
	latestSeq uint16
	heardAt   time.Time
	saidBye   bool
	retryAt   time.Time // when packets that wait are to be released, or zero
}

func (s *sender) ssrc() uint32 { return s.framer.Packets.SSRC() }

// continuesWith reports whether p belongs to the same run of packets.
func (s *sender) continuesWith(p *recv.Datagram) bool {
	jump := int(int16(p.SequenceNumber - s.latestSeq))
	return p.SSRC == s.ssrc() && max(jump, -jump) <= maxJump
}

// isLive reports whether more packets are to be expected.
func (s *source) isLive() bool { return s.sender != nil && !s.sender.saidBye }

func (s *source) takeRTCP(packet rtcp.Packet, at time.Time) {
	switch p := packet.(type) {
	case *rtcp.SenderReport:
		s.report = recv.ReportOf(at, p)
		s.reportSSRC = p.SSRC
	case *rtcp.Goodbye:
		if s.sender != nil && slices.Contains(p.Sources, s.sender.ssrc()) {
			s.sender.saidBye = true
		}
	}
}

// takeRTP reports whether the packet is the sender's.
func (s *source) takeRTP(p *recv.Datagram, at time.Time) bool {
	s.watchPayloadType(p.PayloadType, at)
	if s.sender == nil || !s.sender.continuesWith(p) {
		isTaken := s.sender != nil && at.Sub(s.sender.heardAt) < takeover
		if isTaken || p.PayloadType != s.payloadType {
			return false
		}
		s.sender = &sender{
			framer: recv.NewFramer(p.SSRC, s.payloads, reorderWait),
			clock:  s.reader.timeline.NewClock(s.clockRate, false),
		}
	}
	if p.PayloadType != s.payloadType {
		p.Payload = nil // it still takes its place in the sequence, as padding does
	}
	s.sender.latestSeq = p.SequenceNumber
	if warning := s.starts.Observe(at, !codec.IsVideo(s.codec), s.index+1, s.codec); warning != "" {
		s.reader.warn(warning)
	}
	s.sender.heardAt = at
	s.sender.framer.Packets.Add(at, p, s.clockRate, recv.Unlimited)
	return true
}

// watchPayloadType warns once if only packets of other types come for a while, as when the encoder has been restarted
// with another codec. A few among the track's own are usual, such as those of FEC.
func (s *source) watchPayloadType(payloadType uint8, at time.Time) {
	const patience = time.Second
	switch {
	case payloadType == s.payloadType:
		s.foreignSince = time.Time{}
	case s.foreignSince.IsZero():
		s.foreignSince = at
	case at.Sub(s.foreignSince) > patience && !s.warnedOfType:
		s.warnedOfType = true
		s.reader.warn(fmt.Sprintf("packets of payload type %d are left out: the SDP gives their port to %s, as type %d",
			payloadType, s.codec, s.payloadType))
	}
}

// release makes frames of the packets that are in order, or have waited long enough.
func (s *source) release(now time.Time) {
	from := s.sender
	if from == nil {
		return
	}
	if s.reportSSRC == from.ssrc() {
		from.clock.SetReport(s.report)
	}
	from.retryAt = from.framer.Drain(now, recv.Demand{AwaitEarlier: true}, func(f *recv.Frame) {
		s.starts = codec.StartWatch{}
		pts := from.clock.PTS(f)
		frame := rtpdccp.Frame{Data: s.keeper.Complete(f.Data, f.Keyframe), PTS: pts, Keyframe: f.Keyframe}
		frame.Entered = now
		s.reader.frames.Push(media.Frame{Frame: frame, Track: s.index, DTS: pts})
	})
	if !s.warned && from.framer.Packets.Stats().Lost > 0 {
		s.warned = true
		s.reader.warn(fmt.Sprintf("packets of the %s track went missing before they reached this end; "+
			"the frames that need them are left out", s.codec))
	}
}
