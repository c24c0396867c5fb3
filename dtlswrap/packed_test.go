package dtlswrap_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// RFC 5238 §3: one packet may hold several records.
func TestDataMayFollowARepeatedFlightInOnePacket(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server := ends()
		client.cfg.Records, server.cfg.Records = true, true
		p := simconn.Connect(t, wan, nil)
		var flight, sealed []byte
		p.SetLink(p.A, p.B, simnet.Link{Delay: wan.Delay, Filter: func(d netio.Datagram) bool {
			switch data := bytes.Clone(d.Data[4*int(d.Data[4]):]); {
			case bytes.HasPrefix(data, []byte{22}):
				flight = data
			case bytes.HasPrefix(data, []byte{23}):
				sealed = data
				return false
			}
			return true
		}})
		shake(t.Context(), p, client, server)
		Check(t, errors.Join(client.err, server.err))
		Must(client.conn.Write([]byte("hello")))
		time.Sleep(time.Second)
		synctest.Wait()

		Must(p.Client.Write(slices.Concat(flight, sealed)))
		Check(t, server.conn.SetReadDeadline(time.Now().Add(10*time.Second)))
		if read(t, server.conn, []byte("hello")); server.conn.Rejected() != 0 {
			t.Errorf("%d records rejected", server.conn.Rejected())
		}
	})
}
