package transport

import (
	"maps"

	"github.com/dccpmedia/dccpmedia/internal/netio"
)

// This file has the paths on an added address leave by that address's interface. It runs under the
// connection's lock.

// Steer looks the interface up anew, since a modem that comes back has another index.
func (h host) Steer(path netio.Path) (maxPacket int) {
	c := h.c
	if !c.endpoint.socket.Info().Steers {
		return 0
	}
	maps.DeleteFunc(c.egress, func(old netio.Path, _ netio.Egress) bool { return old == path || !c.session.Uses(old) })
	egress := netio.EgressFor(path)
	if egress.Index == 0 {
		return 0
	}
	if c.egress == nil {
		c.egress = map[netio.Path]netio.Egress{}
	}
	c.egress[path] = egress
	return int(egress.MTU) - c.endpoint.overhead(path.Remote.Addr())
}

// steer names the interfaces of the connection's packets, which are those of b from first on.
func (c *Conn) steer(b *batch, first int) {
	if len(c.egress) == 0 {
		return
	}
	for i := first; i < len(b.datagrams); i++ {
		b.datagrams[i].Egress = c.egress[b.datagrams[i].Path]
	}
}
