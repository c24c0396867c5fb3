package rtpdccp

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/rtp/recv"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
)

// An intake is the bulk.Sink of one connection. It collects the RTP packets that have arrived together, so that the
// router can take them at once.
type intake struct {
	router  *router
	carried carries

	parser  recv.Parser
	packets []*recv.Datagram
	bytes   int // of those
}

func (in *intake) Room(size int) []byte { return in.parser.Room(size) }

func (in *intake) Add(packet []byte) {
	if len(packet) > 0 && !in.take(packet) { // an empty one is a keepalive
		in.router.unusable.Add(1)
	}
}

// take reports whether a packet is well formed, and of a kind that the connection carries.
func (in *intake) take(packet []byte) bool {
	if len(packet) > rtpwire.MaxPacket {
		return false
	}
	isKnownVersion := packet[0]>>6 == rtpwire.Version
	if rtpwire.IsRTCP(packet) {
		in.routePackets() // a BYE, for one, must not pass them
		if chain := in.router.bundle.session.chain; chain != nil {
			chain.readRTCP(packet)
		}
		return isKnownVersion && in.carried.rtcp() && in.router.receiveRTCP(in.arrival(), packet)
	}
	if !isKnownVersion || !in.carried.rtp() {
		return false
	}
	p, err := in.parser.Parse(packet)
	if err != nil {
		return false
	}
	in.packets = append(in.packets, p)
	in.bytes += len(packet)
	return true
}

// arrival returns the time, and brings the view of the path up to it.
func (in *intake) arrival() time.Time {
	now := time.Now()
	in.router.bundle.path.observeForReceiving(now)
	return now
}

// flush passes on what has been collected.
func (in *intake) flush() {
	in.routePackets()
	in.parser.Release()
}

func (in *intake) routePackets() {
	if len(in.packets) == 0 {
		return
	}
	in.router.bundle.traffic.media.Add(int64(in.bytes))
	in.router.receiveRTP(in.arrival(), in.packets)
	clear(in.packets)
	in.packets = in.packets[:0]
	in.bytes = 0
}
