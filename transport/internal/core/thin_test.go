package core

import (
	"testing"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// thinForFat is a thin server that has had a fat client's Request.
func thinForFat(t *testing.T) *script {
	cfg := testConfig()
	cfg.Thin = true
	return server(t, cfg, askCCID3)
}

// openThin finishes that handshake with an Ack that has these options too (§5.4).
func openThin(t *testing.T, options ...byte) *script {
	s := thinForFat(t)
	s.expect(wire.Response)
	s.wait(rtt)
	s.send(wire.Packet{Type: wire.Ack, Options: append(options, 195, 2)})
	s.expect(wire.Ack)
	s.expectState(Open)
	return s
}

// §5.3.
func TestEveryThinResponseSetsBothCCIDs(t *testing.T) {
	s := thinForFat(t)
	s.send(wire.Packet{Type: wire.Request, Seq: 5000, Options: askCCID3}) // a duplicate
	for range 2 {
		s.expectOptions(s.expect(wire.Response), 33, 5, 1, 3, 3, 35, 5, 1, 3, 3, 1, 195, 2)
	}
}

// §4.
func TestThinEchoesNoTimestamp(t *testing.T) {
	s := openThin(t, 41, 6, 1, 2, 3, 4)
	s.write(100)
	if p := s.expect(wire.Data); len(p.Options) > 0 {
		t.Errorf("sent %v", &p)
	}
}

// §4.
func TestThinCountsDroppedDataAsLost(t *testing.T) {
	for _, room := range []Room{Full, NotListening} {
		s := openThin(t)
		s.sendWith(wire.Packet{Type: wire.Data, Data: []byte{1}}, netio.NotECT, room)
		s.expectSilence()
		for range 3 {
			s.send(wire.Packet{Type: wire.Data, Data: []byte{1}})
		}
		if last := s.out[len(s.out)-1]; s.lossEventRate(last) == noLoss {
			t.Errorf("room %d: %v reports no loss", room, &last)
		}
	}
}
