package core

import (
	"testing"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport/internal/ackvec"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// What no Data Dropped option covers counts as delivered (RFC 4340 §11.7). When those options run out
// of space, the Ack Vector must therefore stop short of the drops that they leave out.
func TestAnAckVectorEndsWhereDataDroppedDoes(t *testing.T) {
	s := openClient(t)
	dropped := map[wire.Seq]bool{}
	for i := range 700 {
		s.seq++
		room := Plenty
		if i%2 == 0 {
			room = Full
			dropped[s.seq] = true
		}
		s.Receive(s.now, &wire.Packet{Type: wire.Data, Seq: s.seq, Data: []byte{1}}, netio.NotECT, room)
	}
	_, report := s.Report(200)
	s.poll()
	for name, options := range map[string]wire.Options{"an Ack": s.expect(wire.Ack).Options, "a report": report} {
		var vector, blocks []byte
		for o := range options.All() {
			switch o.Type {
			case wire.OptAckVector0, wire.OptAckVector1:
				vector = append(vector, o.Data...)
			case wire.OptDataDropped:
				blocks = append(blocks, o.Data...)
			}
		}
		var oldestBlock, oldestState wire.Seq
		for span := range ackvec.Drops(s.seq, blocks) {
			oldestBlock = span.Lo
		}
		for span := range ackvec.States(s.seq, vector) {
			oldestState = span.Lo
		}
		if oldestState == 0 || oldestState.After(oldestBlock) {
			t.Errorf("%s has an Ack Vector back to %d, but Data Dropped back to %d", name, oldestState, oldestBlock)
		}
		for seq := oldestState; seq.Before(oldestBlock); seq++ {
			if dropped[seq] {
				t.Errorf("%s passes the dropped packet %d off as delivered", name, seq)
				break
			}
		}
	}
}
