package transport

import (
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/multipath"
)

// Stats describes one connection. Packets are DCCP packets of any type;
// datagrams and bytes are the application's.
type Stats struct {
	// SendCCID and ReceiveCCID name the congestion control in each direction.
	SendCCID, ReceiveCCID CCID
	// AckVectors says that the peer reports on each datagram. Without them, every
	// Fate is Unknown and Lost, Marked and Dropped stay zero.
	AckVectors bool
	// SendsAckVectors says that this end does so for the peer.
	SendsAckVectors bool
	// PeerSlow says that the peer's application is not keeping up.
	PeerSlow bool
	// RTT is the smoothed round-trip time, and LatestRTT its newest sample.
	RTT, LatestRTT time.Duration
	// AllowedRate is what congestion control lets this end send, in bits of
	// application data per second. It is zero until something is written.
	AllowedRate float64
	// LossEventRate is p of RFC 5348, for the data that this end sends.
	LossEventRate float64
	// Limit is what keeps this end from sending faster now.
	Limit Limit
	// TargetRate is what a source should send, in the unit of AllowedRate, to keep the
	// bottleneck's queue short. QueueDelay is the present wait in that queue. Only
	// CCIDLive has them, and otherwise they are zero.
	TargetRate float64
	QueueDelay time.Duration

	PacketsSent, PacketsReceived     uint64
	DatagramsSent, DatagramsReceived uint64
	BytesSent, BytesReceived         uint64

	// Lost, Marked and Dropped count the datagrams sent that met those outcomes.
	Lost, Marked, Dropped uint64
	// RandomLost counts those of the Lost that CCIDLive did not take for congestion.
	RandomLost uint64
	// Expired counts those that passed their deadline or outgrew the path.
	Expired uint64
	// FatesMissed counts fates that were not read before 65,536 more came.
	FatesMissed uint64
	// Queued is the number of datagrams written and not yet sent.
	Queued int
	// Unsent counts those that were still queued when the connection ended.
	Unsent uint64
	// Overflow counts datagrams dropped because the receive queue was full.
	Overflow uint64
	// Corrupt counts packets whose Data Checksum was wrong.
	Corrupt uint64
	// Invalid counts packets dropped as out of window or out of place.
	Invalid uint64
	// Duplicates counts datagrams that the network delivered again.
	Duplicates uint64

	// Multipath says that both ends have it. Rates and round trips are then the
	// primary path's, and counts are of all paths, past and present.
	Multipath bool
	// Bonded says that data takes several paths at once. It is known once a second
	// path has joined. Rates are then their sum, and round trips the longest.
	Bonded bool
	// PathChanges counts the times that data moved to another path.
	PathChanges uint64
	// PathRejected counts joins and requests that changed nothing because they were
	// forged, malformed or seen before.
	PathRejected uint64

	// Endpoint describes the socket, which other connections may share.
	Endpoint EndpointStats
}

// EndpointStats describes one UDP socket.
type EndpointStats struct {
	// Conns is the number of connections, in any state.
	Conns int
	// Malformed counts datagrams that were not DCCP packets, and native ones with a bad checksum.
	Malformed uint64
	// Stray counts packets that belonged to no connection.
	Stray uint64
	// Refused counts Requests that were turned down.
	Refused uint64
	// Cookies counts Requests that were answered with an Init Cookie.
	Cookies uint64
	// IgnoredICMP counts ICMP errors that quoted no recent packet, or an MTU too
	// small to believe.
	IgnoredICMP uint64
	// SendErrors counts packets that the host would not send.
	SendErrors uint64
	// ReceiveBuffer is the size in bytes that the host granted the socket, and
	// BufferDrops the reads that it lost because that was full. Both are known
	// only on Linux.
	ReceiveBuffer int
	BufferDrops   uint64
}

// Stats returns the connection's present figures. It works after Close too.
func (c *Conn) Stats() Stats {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	status, n := c.status(now), c.protocol.Counters()
	txID, rxID := c.primary.flow.CCIDs()
	tx, rx := CCID(txID), CCID(rxID)
	if c.primary.flow.Thin() {
		tx, rx = CCID3Thin, CCID3Thin
	}
	var paths multipath.Stats
	if c.session != nil {
		paths = c.session.Stats()
	}
	return Stats{
		Multipath:    c.session != nil,
		Bonded:       c.bonded(),
		PathChanges:  paths.Moves,
		PathRejected: paths.Rejected,

		SendCCID:        tx,
		ReceiveCCID:     rx,
		AckVectors:      c.primary.flow.AckVectors(),
		SendsAckVectors: c.primary.flow.SendsAckVectors(),
		PeerSlow:        c.primary.flow.PeerSlow(now),

		RTT:           status.RTT,
		LatestRTT:     status.LatestRTT,
		AllowedRate:   8 * float64(status.Rate),
		LossEventRate: status.LossEventRate,
		Limit:         c.limit(now),
		TargetRate:    8 * float64(status.Target),
		QueueDelay:    status.Queue,

		PacketsSent:       n.PacketsSent,
		PacketsReceived:   n.PacketsReceived,
		DatagramsSent:     n.DatagramsSent,
		DatagramsReceived: n.DatagramsReceived,
		BytesSent:         n.BytesSent,
		BytesReceived:     n.BytesReceived,

		Lost:        n.Lost,
		RandomLost:  n.RandomLost,
		Marked:      n.Marked,
		Dropped:     n.Dropped,
		Expired:     c.expired,
		FatesMissed: c.fatesMissed,
		Queued:      c.sendQueue.len,
		Unsent:      c.unsent,
		Overflow:    n.Overflow,
		Corrupt:     n.Corrupt,
		Invalid:     n.Invalid,
		Duplicates:  n.Duplicates,
		Endpoint:    c.endpoint.Stats(),
	}
}

// Stats returns the socket's present figures.
func (e *Endpoint) Stats() EndpointStats {
	info := e.socket.Info()
	e.mu.Lock()
	defer e.mu.Unlock()
	stats := e.stats
	stats.Conns = len(e.conns)
	stats.ReceiveBuffer = info.ReceiveBuffer
	stats.BufferDrops = info.Dropped
	return stats
}
