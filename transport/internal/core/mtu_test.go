package core

import (
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// The peer acknowledges both Syncs of a probe at once, and only then answers each.
// Thin has no Ack Vector to say that the padded one came.
func TestAProbeCountsWhenAnAckOvertakesItsAnswer(t *testing.T) {
	const path = 1372
	s := openThin(t)
	s.write(s.MaxDatagram())
	s.out = nil
	s.wait(time.Second / 2)
	for rounds := 0; len(s.out) > 0 && rounds < 100; rounds++ {
		large, small := s.expect(wire.Sync), s.expect(wire.Sync)
		s.send(wire.Packet{Type: wire.Ack, Ack: small.Seq})
		if large.Len() <= path {
			s.send(wire.Packet{Type: wire.SyncAck, Ack: large.Seq})
		}
		s.send(wire.Packet{Type: wire.SyncAck, Ack: small.Seq})
	}
	if got := s.MaxDatagram() + s.dataOverhead(); got > path || got < path-searchPrecision {
		t.Errorf("found %d bytes on a path of %d", got, path)
	}
}
