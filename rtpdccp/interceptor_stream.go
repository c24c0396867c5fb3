package rtpdccp

import (
	"bytes"
	"sync"
	"sync/atomic"

	"github.com/pion/interceptor"
	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/bulk"
	"github.com/dccpmedia/dccpmedia/internal/rtp/recv"
	"github.com/dccpmedia/dccpmedia/internal/rtp/send"
)

// streamInterceptors is one stream's place in the chain. Each direction is bound at its first packet.
type streamInterceptors struct {
	chain  *chain
	stream *Stream

	local, remote atomic.Pointer[interceptor.StreamInfo] // nil unless bound

	bindWriter sync.Once
	writer     interceptor.RTPWriter

	// pending is a packet that has been taken from the stream, and not yet given to the chain.
	pending atomic.Pointer[rtp.Packet]

	// For the call whose turn it is to read.
	reader  interceptor.RTPReader
	nextSeq uint16 // an interceptor that drops a packet makes a gap
	sawGap  bool
	latest  recv.Packet // the last that was read, for its times
}

func (s *streamInterceptors) describe(ssrc uint32, c *Codec) *interceptor.StreamInfo {
	state := s.stream.section.state.Load()
	info := &interceptor.StreamInfo{
		ID:          state.MID,
		Attributes:  interceptor.Attributes{},
		SSRC:        ssrc,
		PayloadType: c.PayloadType,
		MimeType:    state.Kind + "/" + c.Name,
		ClockRate:   c.ClockRate,
		Channels:    uint16(c.Channels),
		SDPFmtpLine: c.Parameters,
	}
	for _, e := range state.Extensions {
		extension := interceptor.RTPHeaderExtension{URI: e.URI, ID: int(e.ID)}
		info.RTPHeaderExtensions = append(info.RTPHeaderExtensions, extension)
	}
	// NACK is not listed, so that pion's interceptor leaves the repair to the session.
	if state.Feedback.hasAny(FeedbackPLI) {
		info.RTCPFeedback = []interceptor.RTCPFeedback{{Type: "nack", Parameter: "pli"}}
	}
	return info
}

// writeRTP sends a packet of the stream's by way of the chain.
func (s *streamInterceptors) writeRTP(marshalled []byte) error {
	var p rtp.Packet
	if err := p.Unmarshal(bytes.Clone(marshalled)); err != nil {
		return err
	}
	s.bindWriter.Do(func() {
		info := s.describe(s.stream.ssrc, &s.stream.section.state.Load().sendCodec)
		s.local.Store(info)
		s.writer = s.chain.BindLocalStream(info, interceptor.RTPWriterFunc(s.sendRTP))
	})
	_, err := s.writer.Write(&p.Header, p.Payload, interceptor.Attributes{})
	return err
}

// sendRTP is where the chain writes the stream's packets to.
func (s *streamInterceptors) sendRTP(header *rtp.Header, payload []byte, _ interceptor.Attributes) (int, error) {
	b, err := (&rtp.Packet{Header: *header, Payload: payload}).Marshal()
	if err != nil {
		return 0, err
	}
	bundle := s.stream.section.state.Load().bundle
	options, learnsFates := bundle.sendOptions()
	p := bulk.Datagram{Data: b}
	if learnsFates && header.SSRC == s.stream.ssrc {
		s.stream.out.withSender(func(sender *send.Sender) { p.Tag = uint64(sender.TagOf(header.SequenceNumber)) })
	}
	return len(b), bundle.unlessRepeated(bundle.conn.Send(b, sendOptions(&p, options)))
}

// readRTP is inbound.read by way of the chain.
func (s *streamInterceptors) readRTP(awaitReport bool) (recv.Packet, interceptor.Attributes, error) {
	// The packet is waited for here, since the chain could not say what kind of wait is wanted.
	pending := s.pending.Load()
	if pending == nil {
		next, err := s.stream.in.read(awaitReport)
		if err != nil {
			return recv.Packet{}, nil, err
		}
		pending = next.Packet
		s.sawGap = s.sawGap || next.AfterGap
		s.latest = next
		s.pending.Store(pending)
	}
	const usualMTU = 1500 // an interceptor may give back another packet than the pending one
	buf := make([]byte, max(pending.MarshalSize(), usualMTU))
	if s.reader == nil {
		info := s.describe(pending.SSRC, &s.stream.section.state.Load().receiveCodecs[0])
		s.remote.Store(info)
		s.nextSeq = pending.SequenceNumber
		s.reader = s.chain.BindRemoteStream(info, interceptor.RTPReaderFunc(s.supplyRTP))
	}

	n, attributes, err := s.reader.Read(buf, interceptor.Attributes{})
	if err != nil {
		return recv.Packet{}, nil, err
	}
	p := s.latest.Replaced(new(rtp.Packet))
	if err := p.Unmarshal(buf[:n]); err != nil {
		return recv.Packet{}, nil, err
	}
	p.AfterGap = s.sawGap || p.SequenceNumber != s.nextSeq
	s.sawGap = false
	s.nextSeq = p.SequenceNumber + 1
	return p, attributes, nil
}

// supplyRTP is where the chain reads the stream's packets from.
func (s *streamInterceptors) supplyRTP(b []byte, a interceptor.Attributes) (int, interceptor.Attributes, error) {
	p := s.pending.Swap(nil)
	if p == nil {
		next, err := s.stream.in.read(false)
		if err != nil {
			return 0, a, err
		}
		p = next.Packet
	}
	n, err := p.MarshalTo(b)
	return n, a, err
}

// unbind takes the stream out of the chain.
func (s *streamInterceptors) unbind() {
	if info := s.local.Swap(nil); info != nil {
		s.chain.UnbindLocalStream(info)
	}
	if info := s.remote.Swap(nil); info != nil {
		s.chain.UnbindRemoteStream(info)
	}
}
