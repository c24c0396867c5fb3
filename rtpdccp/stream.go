package rtpdccp

import (
	"crypto/rand"
	"encoding/binary"
	"sync"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/payload"
	"github.com/dccpmedia/dccpmedia/transport"
)

// A Stream is one SSRC of this end paired with one of the peer, in one media
// section. Use either its packet methods or its frame methods in each direction,
// not both.
type Stream struct {
	session *Session
	media   *section
	ssrc    uint32

	keyRequests chan struct{}

	// Under the session's lock.
	link        *link
	sendFormat  func() (payload.Format, error)
	orientation Orientation // the latest that the peer has sent
	out         sender
	source      *source // nil until the peer sends
	readable    sync.Cond
	readAt      time.Time // when the application last took a packet
	reading     bool      // it waits for one
	deadline    time.Time
	frames      assembler
	reporter    reporter
	feedback    feedback
	tap         tap
	receipts    receipts

	// A hold may hide a break: the peer's encoder ran on, and its numbers did not.
	onHold     bool
	quietSince time.Time

	budget     *int // what the further SSRCs of its connection hold; nil unless it is one of them
	held       int  // its part of that
	unaccepted bool
}

// addStream runs under the session's lock.
func (m *section) addStream() *Stream {
	l := m.link
	var random [12]byte
	st := &Stream{session: l.session, link: l, media: m, keyRequests: make(chan struct{}, 1)}
	for st.ssrc == 0 || l.session.senders[st.ssrc] != nil {
		rand.Read(random[:])
		st.ssrc = binary.BigEndian.Uint32(random[:]) &^ 1
	}
	l.session.senders[st.ssrc] = st
	codec := m.sent
	st.sendFormat = sync.OnceValues(codec.format)
	st.readable.L, st.out.reports.ready.L = &l.session.mu, &l.session.mu
	st.out.base = binary.BigEndian.Uint32(random[4:])
	// In the lower half, so that an SRTP receiver which misses the first packets
	// still guesses the rollover count right (RFC 3711 §3.3.1).
	st.out.next = int64(binary.BigEndian.Uint16(random[8:]) >> 1)
	st.out.repairs.next = binary.BigEndian.Uint16(random[10:]) >> 1
	l.streams, l.session.streams = append(l.streams, st), append(l.session.streams, st)
	return st
}

// Media returns the stream's media section as it now is.
func (st *Stream) Media() Media {
	st.session.mu.Lock()
	defer st.session.mu.Unlock()
	return st.media.Media
}

// SSRC returns the identifier that this end sends with.
func (st *Stream) SSRC() uint32 { return st.ssrc }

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

	// Unusable counts the connection's packets that were malformed or belonged
	// to no stream.
	Unusable uint64
	// Transport describes the connection, which other streams may share.
	Transport transport.Stats
}

// Stats returns the stream's present figures. It works after the session ends too.
func (st *Stream) Stats() Stats {
	stats := Stats{Transport: st.Media().Conn.Stats()}
	st.session.mu.Lock()
	defer st.session.mu.Unlock()
	out := &st.out
	stats.PacketsSent, stats.BytesSent, stats.FramesSent = out.packets, out.bytes, out.frames
	stats.PacketsQueued, stats.PacketsConfirmed = out.queuedPackets, out.history.confirmed
	stats.PeerLost = max(out.peerLost, out.history.lost)
	stats.FramesShed, stats.PacketsShed, stats.PacketsResent = out.shedder.frames, out.shedder.packets, out.repairs.packets
	stats.FramesReceived, stats.FramesDropped = st.frames.delivered, st.frames.dropped
	stats.Unusable = st.link.dropped
	if src := st.source; src != nil {
		stats.RemoteSSRC, stats.PacketsReceived, stats.BytesReceived = src.ssrc, src.packets, src.bytes
		stats.PacketsRepaired, stats.PacketsLost, stats.Jitter = src.repaired, src.lost(), src.jitterTime
		if start := src.report.start; start != nil {
			stats.PeerShed = uint64(start.shed)
		}
	}
	return stats
}
