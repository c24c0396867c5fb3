package dtlswrap_test

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

// The quick path carries about 20,000 small packets a second. In the time that the slow one takes, more
// of them would overtake than a replay window holds.
func TestBondingTripsNoReplayWindow(t *testing.T) {
	inBothModes(t, func(t *testing.T, client, server *end) {
		quick := simnet.Link{Rate: 20e6, Delay: 5 * time.Millisecond, Queue: 50 * time.Millisecond}
		slow := simnet.Link{Rate: 20e6, Delay: 300 * time.Millisecond, Queue: 50 * time.Millisecond}
		second := netip.MustParseAddr("198.51.100.1")
		cfg := &transport.Config{CCID: transport.CCIDLive, Multipath: &transport.Multipath{Bond: true}}
		p := simconn.Connect(t, quick, cfg)
		p.A.SetAddresses(netip.MustParseAddr("192.0.2.1"), second)
		p.Join(second, netip.MustParseAddr("192.0.2.2"), slow)
		shake(t.Context(), p, client, server)
		Check(t, errors.Join(client.err, server.err))
		paths := client.conn.Paths()
		for paths.Add(t.Context(), second) != nil { // a join's patience goes by the quick path
			time.Sleep(time.Second)
		}

		const count = 30_000
		go func() {
			packet := rtpPacket(0)
			for n := range count {
				binary.BigEndian.PutUint16(packet[2:], uint16(n))
				Must(client.conn.Write(packet))
			}
			_ = client.conn.Close() // the reader counts what came
		}()
		got, buf := 0, make([]byte, 1500)
		for _, err := server.conn.Read(buf); err == nil; _, err = server.conn.Read(buf) {
			got++
		}
		if rejected := server.conn.Rejected(); rejected > 0 || got < count*9/10 || !p.Client.Stats().Bonded {
			t.Errorf("%d of %d packets came, and %d were rejected", got, count, rejected)
		}
	})
}
