package netio

import (
	"net"
	"strings"
)

// ListenBoth takes one port number for both TCP and UDP.
func ListenBoth(address string) (net.Listener, net.PacketConn, error) {
	for retries := 8; ; retries-- {
		tcp, err := net.Listen("tcp", address)
		if err != nil {
			return nil, nil, err
		}
		udp, err := net.ListenPacket("udp", tcp.Addr().String())
		if err == nil {
			return tcp, udp, nil
		}
		_ = tcp.Close()
		// With port 0 the system picks again, and its next choice may be free for both.
		if retries == 0 || !strings.HasSuffix(address, ":0") {
			return nil, nil, err
		}
	}
}
