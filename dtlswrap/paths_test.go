package dtlswrap_test

import (
	"errors"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

func TestANewPathMustHoldTheKeys(t *testing.T) {
	inBothModes(t, func(t *testing.T, client, server *end) {
		first := netip.MustParseAddr("192.0.2.1")
		second := netip.MustParseAddr("198.51.100.1")
		third := netip.MustParseAddr("203.0.113.1")
		p := simconn.Connect(t, wan, &transport.Config{Multipath: &transport.Multipath{}})
		p.A.SetAddresses(first, second, third)
		paths := p.Client.Paths()
		Check(t, paths.Add(t.Context(), third))
		shake(t.Context(), p, client, server)
		Check(t, errors.Join(client.err, server.err))
		if time.Sleep(time.Second); len(server.conn.Paths().List()) != 1 {
			t.Errorf("a path from before the handshake is left: %+v", server.conn.Paths().List())
		}

		Check(t, paths.Add(t.Context(), second))
		Check(t, paths.Delete(t.Context(), first))
		Must(server.conn.Write(rtpPacket(1)))
		read(t, client.conn, rtpPacket(1))

		// This is all that somebody knows who has only watched the handshakes.
		paths.SetSecret(nil)
		if err := paths.Add(t.Context(), first); err == nil || !strings.Contains(err.Error(), "same keys") {
			t.Errorf("a join without the keys: %v", err)
		}
		time.Sleep(time.Second)
		if len(server.conn.Paths().List()) != 1 || server.conn.RemoteAddr().String() != "198.51.100.1:4000" {
			t.Errorf("the server's paths are %+v", server.conn.Paths().List())
		}
	})
}
