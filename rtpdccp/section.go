package rtpdccp

import (
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/rtp/recv"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
	"github.com/dccpmedia/dccpmedia/internal/rtp/send"
)

// A section is a media section of a running session. It lasts across updates.
type section struct {
	state atomic.Pointer[sectionState] // replaced under the session's lock
}

// A sectionState is what one Update made of a section. It never changes, so it is read without a lock.
type sectionState struct {
	Media
	bundle *bundle

	midExtension, orientationExtension, timingExtension rtpwire.ExtensionID

	// The codecs last used in each direction, which outlive a hold.
	sendCodec     Codec
	receiveCodecs []Codec

	receiveHeldAt time.Time // when the peer was last told to stop sending
	removedAt     time.Time
}

// next returns the state that follows s when the section becomes m, in b. s may be the zero value.
func (s sectionState) next(now time.Time, m Media, b *bundle) *sectionState {
	if m.Send != nil {
		s.sendCodec = *m.Send
	}
	if len(m.Receive) > 0 {
		s.receiveCodecs = slices.Clone(m.Receive)
	} else if s.receives() {
		s.receiveHeldAt = now
	}
	s.Media = m
	s.bundle = b
	s.midExtension = m.extensionID(ExtensionMID)
	s.orientationExtension = m.extensionID(ExtensionOrientation)
	s.timingExtension = m.extensionID(ExtensionTiming)
	return &s
}

func (s *sectionState) removed() bool { return !s.removedAt.IsZero() }

func (s *sectionState) sends() bool { return s.Send != nil }

func (s *sectionState) receives() bool { return len(s.Receive) > 0 }

// continuesAs reports whether the section's streams can go on under a new description.
func (s *sectionState) continuesAs(m *Media) bool {
	sendsAlike := m.Send == nil || s.sendCodec.ClockRate == 0 || sameEncoding(&s.sendCodec, m.Send)
	receivesAlike := len(m.Receive) == 0 || len(s.receiveCodecs) == 0 ||
		sameEncoding(&s.receiveCodecs[0], &m.Receive[0])
	return s.MID == m.MID && s.Kind == m.Kind && sendsAlike && receivesAlike
}

func sameEncoding(a, b *Codec) bool {
	return strings.EqualFold(a.Name, b.Name) && a.ClockRate == b.ClockRate
}

// acceptedCodecs returns the codecs that the peer may be sending. For a while into a hold, those are still the
// last ones, for the packets that were on their way.
func (s *sectionState) acceptedCodecs(now time.Time) []Codec {
	if s.receives() || now.Sub(s.receiveHeldAt) < s.bundle.session.cfg.Linger {
		return s.receiveCodecs
	}
	return nil
}

// codec returns what a payload type means, or nil if the peer may not send it.
func (s *sectionState) codec(now time.Time, payloadType uint8) *Codec {
	codecs := s.acceptedCodecs(now)
	if i := slices.IndexFunc(codecs, func(c Codec) bool { return c.PayloadType == payloadType }); i >= 0 {
		return &codecs[i]
	}
	return nil
}

// repairedCodec returns the codec that a payload type carries the repairs of, or nil.
func (s *sectionState) repairedCodec(now time.Time, payloadType uint8) *Codec {
	codecs := s.acceptedCodecs(now)
	i := slices.IndexFunc(codecs, func(c Codec) bool { return c.RepairType == payloadType })
	if i < 0 || payloadType == 0 {
		return nil
	}
	return &codecs[i]
}

func (s *sectionState) sendTerms() send.Terms {
	return send.Terms{
		PayloadType:          s.sendCodec.PayloadType,
		RepairType:           s.sendCodec.RepairType,
		ClockRate:            s.sendCodec.ClockRate,
		Audio:                s.isAudio(),
		MID:                  s.MID,
		MIDExtension:         s.midExtension,
		OrientationExtension: s.orientationExtension,
		TimingExtension:      s.timingExtension,
		NACK:                 s.Feedback.hasAny(FeedbackNACK),
		LossRLE:              s.Feedback.hasAny(FeedbackLossRLE),
	}
}

func (s *sectionState) receiveTerms() recv.Terms {
	hasRepairs := len(s.receiveCodecs) > 0 && s.receiveCodecs[0].RepairType != 0
	return recv.Terms{
		NACK:    s.Feedback.hasAny(FeedbackNACK) && hasRepairs,
		PLI:     s.Feedback.hasAny(FeedbackPLI),
		FIR:     s.Feedback.hasAny(FeedbackFIR),
		LossRLE: s.Feedback.hasAny(FeedbackLossRLE),

		TimingExtension: s.timingExtension,
		Multiplex:       len(s.receiveCodecs) > 0 && codec.ByRTPName(s.receiveCodecs[0].Name) == codec.MP2T,
	}
}

// writeError says why the section's streams can send no more, if they cannot.
func (s *sectionState) writeError() error {
	err := s.bundle.endError()
	if err != nil && !isOrderly(err) {
		return err // even after Close, since the negotiator closes a session that has failed
	}
	if s.bundle.session.closed.Load() || s.removed() {
		return net.ErrClosed
	}
	return err
}
