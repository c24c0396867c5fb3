package rtpdccp

import (
	"bytes"
	"io"
	"net"

	"github.com/pion/interceptor"
	"github.com/pion/rtcp"

	"github.com/dccpmedia/dccpmedia/transport"
)

// A chain runs pion interceptors on a session. They may call back at any time, so no lock is held while they run.
type chain struct {
	interceptor.Interceptor
	session    *Session
	rtcpWriter interceptor.RTCPWriter
	rtcpReader interceptor.RTCPReader
}

// The keys of the attributes that carry a packet's context through the chain.
type (
	connKey     struct{} // the connection that the session's own RTCP is for
	incomingKey struct{} // the RTCP that has arrived
)

func newChain(s *Session) (*chain, error) {
	interceptors, err := s.cfg.Interceptors.NewInterceptor(s.cname)
	if err != nil {
		return nil, err
	}
	c := &chain{Interceptor: interceptors, session: s}
	c.rtcpWriter = c.BindRTCPWriter(interceptor.RTCPWriterFunc(c.sendRTCP))
	c.rtcpReader = c.BindRTCPReader(interceptor.RTCPReaderFunc(supplyRTCP))
	return c, nil
}

// readRTCP shows an incoming packet to the chain.
func (c *chain) readRTCP(packet []byte) {
	// The session has its own use for the packet, whatever an interceptor thinks of it.
	_, _, _ = c.rtcpReader.Read(make([]byte, len(packet)), interceptor.Attributes{incomingKey{}: packet})
}

// supplyRTCP is where the chain reads RTCP from.
func supplyRTCP(b []byte, a interceptor.Attributes) (int, interceptor.Attributes, error) {
	packet, ok := a.Get(incomingKey{}).([]byte)
	if !ok {
		return 0, a, io.EOF
	}
	return copy(b, packet), a, nil
}

// writeOwnRTCP sends a compound packet of the session's by way of the chain.
func (c *chain) writeOwnRTCP(conn Conn, compound []byte) error {
	packets, err := rtcp.Unmarshal(bytes.Clone(compound))
	if err != nil {
		return err
	}
	_, err = c.rtcpWriter.Write(packets, interceptor.Attributes{connKey{}: conn})
	return err
}

// sendRTCP is where the chain writes RTCP to. What an interceptor made is sent as a compound packet, on the
// connection of the SSRC that it is about.
func (c *chain) sendRTCP(packets []rtcp.Packet, a interceptor.Attributes) (int, error) {
	if len(packets) == 0 {
		return 0, nil
	}
	conn, isOwn := a.Get(connKey{}).(Conn)
	if !isOwn {
		st := c.streamFor(packets[0].DestinationSSRC())
		if st == nil {
			return 0, net.ErrClosed
		}
		state := st.section.state.Load()
		conn = state.Conn
		if state.RTCP != nil {
			conn = state.RTCP
		}
		packets = append([]rtcp.Packet{&rtcp.ReceiverReport{SSRC: st.ssrc}, st.description(st.ssrc)}, packets...)
	}
	b, err := rtcp.Marshal(packets)
	if err != nil {
		return 0, err
	}
	return len(b), conn.Send(b, transport.SendOptions{})
}

// streamFor returns the stream that has the first of ssrcs in either direction, or else any stream, or nil.
func (c *chain) streamFor(ssrcs []uint32) *Stream {
	streams := c.session.Streams()
	for _, st := range streams {
		if len(ssrcs) > 0 && (st.ssrc == ssrcs[0] || st.in.receivesFrom(ssrcs[0])) {
			return st
		}
	}
	if len(streams) == 0 {
		return nil
	}
	return streams[0]
}

func (c *chain) close() {
	for _, st := range *c.session.bySSRC.Load() {
		st.interceptors.unbind()
	}
	if err := c.Close(); err != nil {
		c.session.log.Warnf("closing the interceptors: %v", err)
	}
}
