package core

import (
	"slices"
	"testing"

	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// RFC 4342 §6.1: two packets after the Request are lost, and only NDP Count can
// show that they held no data.
func TestLossRightAfterTheRequestCounts(t *testing.T) {
	for ndp, loss := range map[byte]bool{0: true, 1: true, 2: false} {
		s := server(t, testConfig(), append(slices.Clone(askCCID3), make([]byte, 40)...))
		response := s.expect(wire.Response)
		s.wait(rtt)
		s.seq += 2
		s.send(wire.Packet{Type: wire.DataAck, Options: agree(response).Add(wire.OptNDPCount, ndp), Data: []byte{1}})
		for range 3 {
			s.send(wire.Packet{Type: wire.Data, Data: []byte{1}})
		}
		s.wait(rtt)
		if last := s.out[len(s.out)-1]; (s.lossEventRate(last) != noLoss) != loss {
			t.Errorf("after an NDP Count of %d: %v", ndp, &last)
		}
	}
}
