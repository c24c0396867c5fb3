package gateway

import (
	"github.com/pion/interceptor"
	"github.com/pion/rtcp"
)

type attributes = interceptor.Attributes

// maxBadRTCP is how many failed reads in a row count as a reader that is broken for good.
const maxBadRTCP = 100

// readRTCP reads until pion's reader ends. That is also what runs the interceptors.
func readRTCP(read func([]byte) (int, attributes, error), handle func(rtcp.Packet)) {
	for failures := 0; failures < maxBadRTCP; {
		buffer := make([]byte, maxDatagram) // packets may point into it
		n, parsed, err := read(buffer)
		if endsReading(err) {
			return
		} else if err != nil {
			failures++
			continue
		}
		failures = 0
		if parsed == nil {
			parsed = attributes{}
		}
		packets, _ := parsed.GetRTCPPackets(buffer[:n])
		for _, p := range packets {
			handle(p)
		}
	}
}

// sendRTCP is as unreliable as the path: whatever matters is sent again later.
func (b *Bridge) sendRTCP(packets ...rtcp.Packet) {
	if err := b.pc.WriteRTCP(packets); err != nil {
		b.log.Debugf("sending RTCP: %v", err)
	}
}
