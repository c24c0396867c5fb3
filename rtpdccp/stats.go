package rtpdccp

import (
	"time"

	"github.com/dccpmedia/dccpmedia/transport"
)

// Stats describes one stream.
type Stats struct {
	// PacketsSent and BytesSent count RTP packets and their payloads. FramesSent
	// counts those from WriteFrame that have left whole.
	PacketsSent, BytesSent, FramesSent uint64
	// PacketsQueued is the number that wait to be sent.
	PacketsQueued int
	// FramesShed counts the frames from WriteFrame that were left out, because they
	// or one that they depend on would have been late. PacketsShed counts their
	// packets, and those from WriteRTP.
	FramesShed, PacketsShed uint64
	// TSNullShed, TSVideoShed and TSOtherShed count the 188-byte packets that were left out
	// of a stream of CodecMP2T, by kind. FramesShed then counts its pictures.
	TSNullShed, TSVideoShed, TSOtherShed uint64
	// PacketsResent counts the repairs sent. They are not among PacketsSent.
	PacketsResent uint64
	// PeerLost counts the originals that the peer has reported as lost, and
	// PacketsConfirmed the packets known to have reached it, by repair or not.
	PeerLost, PacketsConfirmed uint64

	// RemoteSSRC is the peer's identifier, once it has sent a packet.
	RemoteSSRC uint32
	// PacketsReceived and BytesReceived count RTP packets and their payloads.
	PacketsReceived, BytesReceived uint64
	// PacketsRepaired counts those that came by repair. They are not among
	// PacketsReceived.
	PacketsRepaired uint64
	// PacketsLost counts those that the peer sent and the reader never got,
	// because they were lost, too late, or beyond Config.QueueSize.
	PacketsLost uint64
	// FramesReceived counts the frames that ReadFrame has returned, and
	// FramesDropped those that it saw but held back as damaged or undecodable.
	FramesReceived, FramesDropped uint64
	// PeerShed is the number of frames that the peer last reported to have shed.
	PeerShed uint64
	// Jitter is the interarrival jitter of RFC 3550 §6.4.1.
	Jitter time.Duration
	// Delay is the time that the last frame took from entering the sender until
	// ReadFrame returned it, with half the least round trip for the path. It is zero
	// without ExtensionTiming.
	Delay time.Duration

	// Unusable counts the connection's packets that were malformed or belonged
	// to no stream.
	Unusable uint64
	// Transport describes the connection, which other streams may share.
	Transport transport.Stats
}

// Stats returns the stream's present figures. It works after the session ends too.
func (st *Stream) Stats() Stats {
	state := st.section.state.Load()
	sent := st.out.stats()
	remoteSSRC, received := st.in.stats()
	var delay time.Duration
	if received.StatesEntry && st.reader.framesRead.Load() > 0 {
		delay = received.PathDelay + time.Duration(st.reader.delay.Load())
	}
	return Stats{
		PacketsSent:      sent.PacketsSent,
		BytesSent:        sent.BytesSent,
		FramesSent:       sent.FramesSent,
		PacketsQueued:    sent.PacketsQueued,
		FramesShed:       sent.FramesShed,
		PacketsShed:      sent.PacketsShed,
		TSNullShed:       sent.Multiplex.Null,
		TSVideoShed:      sent.Multiplex.Video,
		TSOtherShed:      sent.Multiplex.Other,
		PacketsResent:    sent.PacketsResent,
		PeerLost:         sent.PeerLost,
		PacketsConfirmed: sent.PacketsConfirmed,

		RemoteSSRC:      remoteSSRC,
		PacketsReceived: received.Packets,
		BytesReceived:   received.Bytes,
		PacketsRepaired: received.Repaired,
		PacketsLost:     received.Lost,
		FramesReceived:  st.reader.framesRead.Load(),
		FramesDropped:   st.reader.framesDropped.Load(),
		PeerShed:        received.PeerShed,
		Jitter:          received.Jitter,
		Delay:           delay,

		Unusable:  uint64(state.bundle.router.unusable.Load()),
		Transport: state.Conn.Stats(),
	}
}
