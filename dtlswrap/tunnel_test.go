package dtlswrap_test

import (
	"bytes"
	"errors"
	"testing"
	"testing/synctest"

	"github.com/dccpmedia/dccpmedia/dtlswrap"
	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

func TestTunnelHidesDCCP(t *testing.T) {
	for lost := range 7 { // none, or each datagram of the handshake in turn
		synctest.Test(t, func(t *testing.T) {
			n, a, b := simnet.Pair(1, wan)
			seen := 0
			link := simnet.Link{Delay: wan.Delay, MTU: 1500, Filter: func(d netio.Datagram) bool {
				if d.Data[0] < 20 || d.Data[0] > 23 || bytes.Contains(d.Data, []byte("?DAT")) ||
					bytes.Contains(d.Data, []byte("secret")) {
					t.Errorf("on the wire: %q", d.Data)
				}
				seen++
				return seen != lost
			}}
			n.SetLink(a, b, link)
			n.SetLink(b, a, link)
			client, server := ends()
			cfg := &transport.Config{MTU: 1500 - dtlswrap.RecordOverhead}
			l := Must(simconn.Endpoint(t, Must(dtlswrap.NewTunnel(b, &server.cfg)), cfg).Listen(nil))

			// The client, a stranger and the client again all come from one address.
			stranger, _ := ends()
			stranger.cfg.PeerFingerprints = client.cfg.PeerFingerprints
			for i, who := range []*end{client, stranger, client} {
				if i > 0 {
					a = n.Listen(a.LocalAddr().String())
				}
				tunnel := Must(dtlswrap.NewTunnel(a, &who.cfg))
				e, err := Must(transport.NewEndpoint(tunnel, cfg)), tunnel.Connect(t.Context(), b.LocalAddr())
				if _, failed := errors.AsType[*dtlswrap.HandshakeError](err); failed != (who == stranger) {
					t.Fatalf("handshake %d, without datagram %d: %v", i, lost, err)
				}
				if err == nil {
					c := Must(e.Dial(t.Context(), b.LocalAddr().String(), nil))
					data, buf := bytes.Repeat([]byte("secret"), 300)[:c.MaxPacketSize()], make([]byte, 1500)
					Must(c.Write(data))
					if n := Must(Must(l.Accept(t.Context())).Read(buf)); !bytes.Equal(buf[:n], data) {
						t.Errorf("read %d bytes of %d", n, len(data))
					}
				}
				Check(t, e.Close())
			}
		})
	}
}
