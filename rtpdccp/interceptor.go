package rtpdccp

import (
	"bytes"
	"io"
	"net"

	"github.com/pion/interceptor"
	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/transport"
)

// chain runs pion interceptors on a session. They may call back at any time, so the
// session's lock is never held while they run.
type chain struct {
	interceptor.Interceptor
	rtcpWriter interceptor.RTCPWriter
	rtcpReader interceptor.RTCPReader
}

// tap is a stream's place in the chain.
type tap struct {
	local, remote *interceptor.StreamInfo // nil until bound
	writer        interceptor.RTPWriter
	reader        interceptor.RTPReader

	// For the stream's reader alone.
	pending *rtp.Packet // taken, and not yet given to the chain
	gap     bool
	next    uint16
}

// The keys of the attributes that carry a packet's context through the chain.
type (
	laneKey     struct{}
	incomingKey struct{}
)

func (s *Session) newChain(factory interceptor.Factory) (*chain, error) {
	i, err := factory.NewInterceptor(s.cname)
	if err != nil {
		return nil, err
	}
	incoming := func(b []byte, a interceptor.Attributes) (int, interceptor.Attributes, error) {
		packet, ok := a.Get(incomingKey{}).([]byte)
		if !ok {
			return 0, a, io.EOF
		}
		return copy(b, packet), a, nil
	}
	return &chain{i, i.BindRTCPWriter(interceptor.RTCPWriterFunc(s.writeRTCP)), i.BindRTCPReader(interceptor.RTCPReaderFunc(incoming))}, nil
}

func (st *Stream) streamInfo(ssrc uint32, c *Codec) *interceptor.StreamInfo {
	m := st.media
	info := &interceptor.StreamInfo{
		ID: m.MID, Attributes: interceptor.Attributes{}, SSRC: ssrc, PayloadType: c.PayloadType,
		MimeType: m.Kind + "/" + c.Name, ClockRate: c.ClockRate, Channels: uint16(c.Channels), SDPFmtpLine: c.Parameters,
	}
	for _, e := range m.Extensions {
		info.RTPHeaderExtensions = append(info.RTPHeaderExtensions, interceptor.RTPHeaderExtension{URI: e.URI, ID: int(e.ID)})
	}
	// NACK is not listed, so that pion's leaves the repair to the session.
	if m.Feedback&FeedbackPLI != 0 {
		info.RTCPFeedback = []interceptor.RTCPFeedback{{Type: "nack", Parameter: "pli"}}
	}
	return info
}

// intercept sends a packet of the session's own by way of the chain. Repairs go past it.
func (l lane) intercept(p outgoing) error {
	s, st := l.session, p.stream
	if st == nil {
		packets, err := rtcp.Unmarshal(bytes.Clone(p.data))
		if err == nil {
			_, err = s.chain.rtcpWriter.Write(packets, interceptor.Attributes{laneKey{}: l.Conn})
		}
		return err
	}
	var packet rtp.Packet
	if err := packet.Unmarshal(bytes.Clone(p.data)); err != nil {
		return err
	}
	s.mu.Lock()
	t := &st.tap
	if t.local == nil {
		t.local = st.streamInfo(st.ssrc, &st.media.sent)
		s.mu.Unlock()
		writer := s.chain.BindLocalStream(t.local, interceptor.RTPWriterFunc(st.writeIntercepted))
		s.mu.Lock()
		t.writer = writer
	}
	writer := t.writer
	s.mu.Unlock()
	if writer == nil { // the stream has moved here from a link that is still binding it
		writer = interceptor.RTPWriterFunc(st.writeIntercepted)
	}
	_, err := writer.Write(&packet.Header, packet.Payload, interceptor.Attributes{})
	return err
}

func (st *Stream) writeIntercepted(header *rtp.Header, payload []byte, _ interceptor.Attributes) (int, error) {
	b, err := (&rtp.Packet{Header: *header, Payload: payload}).Marshal()
	if err != nil {
		return 0, err
	}
	var o transport.SendOptions
	st.session.mu.Lock()
	l := st.link
	if header.SSRC == st.ssrc && l.path.AckVectors {
		if seq, known := st.out.wire.number(header.SequenceNumber); known {
			o.Tag = tag(st.ssrc, seq)
		}
	}
	st.session.mu.Unlock()
	return len(b), l.conn.Send(b, o)
}

// writeRTCP ends the chain. What an interceptor made is sent as a compound packet, on the
// connection of the SSRC that it is about.
func (s *Session) writeRTCP(packets []rtcp.Packet, a interceptor.Attributes) (int, error) {
	conn, own := a.Get(laneKey{}).(Conn)
	if len(packets) == 0 {
		return 0, nil
	}
	if !own {
		s.mu.Lock()
		if st := s.streamFor(packets[0].DestinationSSRC()); st != nil {
			lanes := st.link.lanes()
			conn = lanes[len(lanes)-1].Conn
			packets = append([]rtcp.Packet{&rtcp.ReceiverReport{SSRC: st.ssrc}, st.description()}, packets...)
		}
		s.mu.Unlock()
	}
	if conn == nil {
		return 0, net.ErrClosed
	}
	b, err := rtcp.Marshal(packets)
	if err != nil {
		return 0, err
	}
	return len(b), conn.Send(b, transport.SendOptions{})
}

func (s *Session) streamFor(ssrcs []uint32) (found *Stream) {
	for _, st := range s.streams {
		if found == nil || len(ssrcs) > 0 && (st.ssrc == ssrcs[0] || st.source != nil && st.source.ssrc == ssrcs[0]) {
			found = st
		}
	}
	return found
}

// readRTCP shows an incoming packet to the chain.
func (c *chain) readRTCP(packet []byte) {
	// The session has its own use for the packet, whatever an interceptor thinks of it.
	_, _, _ = c.rtcpReader.Read(make([]byte, len(packet)), interceptor.Attributes{incomingKey{}: packet})
}

// readPacket is nextPacket by way of the chain, if there is one.
func (st *Stream) readPacket(needsReport bool) (p *rtp.Packet, a interceptor.Attributes, gap bool, err error) {
	s, t := st.session, &st.tap
	if s.chain == nil {
		p, gap, err = st.nextPacket(needsReport)
		return p, nil, gap, err
	}
	if t.pending == nil {
		if t.pending, gap, err = st.nextPacket(needsReport); err != nil {
			return nil, nil, false, err
		}
		t.gap = t.gap || gap
	}
	if t.remote == nil {
		t.remote, t.next = st.streamInfo(st.source.ssrc, &st.media.received[0]), t.pending.SequenceNumber
	}
	b := make([]byte, max(t.pending.MarshalSize(), 1500))
	s.mu.Unlock()
	defer s.mu.Lock()
	if t.reader == nil {
		t.reader = s.chain.BindRemoteStream(t.remote, interceptor.RTPReaderFunc(st.readIntercepted))
	}
	n, a, err := t.reader.Read(b, interceptor.Attributes{})
	if p = new(rtp.Packet); err == nil {
		err = p.Unmarshal(b[:n])
	}
	if err != nil {
		return nil, nil, false, err
	}
	gap, t.gap, t.next = t.gap || p.SequenceNumber != t.next, false, p.SequenceNumber+1
	return p, a, gap, nil
}

func (st *Stream) readIntercepted(b []byte, a interceptor.Attributes) (n int, _ interceptor.Attributes, err error) {
	st.session.mu.Lock()
	defer st.session.mu.Unlock()
	p := st.tap.pending
	if st.tap.pending = nil; p == nil {
		if p, _, err = st.nextPacket(false); err != nil {
			return 0, a, err
		}
	}
	n, err = p.MarshalTo(b)
	return n, a, err
}

// unbind takes a stream out of the chain, under the lock. Its result does the work, without.
func (st *Stream) unbind() func() {
	c, local, remote := st.session.chain, st.tap.local, st.tap.remote
	return func() {
		if local != nil {
			c.UnbindLocalStream(local)
		}
		if remote != nil {
			c.UnbindRemoteStream(remote)
		}
	}
}

// closeChain runs under the lock, and lets go of it for a while.
func (s *Session) closeChain() {
	var steps []func()
	for _, st := range s.senders {
		steps = append(steps, st.unbind())
	}
	s.mu.Unlock()
	defer s.mu.Lock()
	for _, step := range steps {
		step()
	}
	if err := s.chain.Close(); err != nil {
		s.log.Warnf("closing the interceptors: %v", err)
	}
}
