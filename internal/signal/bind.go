package signal

import (
	"context"
	"net"
	"strings"

	"github.com/dccpmedia/dccpmedia/transport"
)

// Bind takes one port number for both TCP and UDP.
func Bind(ctx context.Context, address string, cfg *transport.Config) (net.Listener, *transport.Endpoint, error) {
	var lc net.ListenConfig
	for tries := 8; ; tries-- {
		tcp, err := lc.Listen(ctx, "tcp", address)
		if err != nil {
			return nil, nil, err
		}
		udp, err := lc.ListenPacket(ctx, "udp", tcp.Addr().String())
		if err == nil {
			var e *transport.Endpoint
			if e, err = transport.NewEndpoint(udp, cfg); err == nil {
				return tcp, e, nil
			}
			_ = udp.Close()
		}
		_ = tcp.Close()
		if tries == 0 || !strings.HasSuffix(address, ":0") { // with port 0, another may be free for both
			return nil, nil, err
		}
	}
}
