package transport

import "time"

// Stats describes one connection. Packets are DCCP packets of any type;
// datagrams and bytes are the application's.
type Stats struct {
	// SendCCID and ReceiveCCID name the congestion control in each direction.
	SendCCID, ReceiveCCID int
	// RTT is the smoothed round-trip time.
	RTT time.Duration
	// AllowedRate is what congestion control lets this end send, in bits of
	// application data per second. It is zero until something is written.
	AllowedRate float64
	// LossEventRate is p of RFC 5348, for the data that this end sends.
	LossEventRate float64

	PacketsSent, PacketsReceived     uint64
	DatagramsSent, DatagramsReceived uint64
	BytesSent, BytesReceived         uint64

	// Queued is the number of datagrams written and not yet sent.
	Queued int
	// Unsent counts those that were still queued when the connection ended.
	Unsent uint64
	// Overflow counts datagrams dropped because the receive queue was full.
	Overflow uint64
	// Invalid counts packets dropped as out of window or out of place.
	Invalid uint64
	// Duplicates counts datagrams that the network delivered again.
	Duplicates uint64

	// Endpoint describes the socket, which other connections may share.
	Endpoint EndpointStats
}

// EndpointStats describes one UDP socket.
type EndpointStats struct {
	// Conns is the number of connections, in any state.
	Conns int
	// Malformed counts datagrams that were not DCCP packets.
	Malformed uint64
	// Stray counts packets that belonged to no connection.
	Stray uint64
	// Refused counts Requests that were turned down.
	Refused uint64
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
	status, n := c.flow.Status(time.Now()), c.flow.Counters()
	tx, rx := c.flow.CCIDs()
	return Stats{
		SendCCID: int(tx), ReceiveCCID: int(rx),
		RTT: status.RTT, AllowedRate: 8 * float64(status.Rate), LossEventRate: status.LossEventRate,
		PacketsSent: n.PacketsSent, PacketsReceived: n.PacketsReceived,
		DatagramsSent: n.DatagramsSent, DatagramsReceived: n.DatagramsReceived,
		BytesSent: n.BytesSent, BytesReceived: n.BytesReceived,
		Queued: c.sendQueue.Len(), Unsent: c.unsent, Overflow: c.overflow,
		Invalid: n.Invalid, Duplicates: n.Duplicates,
		Endpoint: c.endpoint.Stats(),
	}
}

// Stats returns the socket's present figures.
func (e *Endpoint) Stats() EndpointStats {
	info := e.socket.Info()
	e.mu.Lock()
	defer e.mu.Unlock()
	stats := e.stats
	stats.Conns, stats.ReceiveBuffer, stats.BufferDrops = len(e.conns), info.ReceiveBuffer, info.Dropped
	return stats
}
