package core

import (
	"testing"

	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// Until the Response has left, AWH is below AWL and no number lies between them
// (RFC 4340 §7.5.1).
func TestNothingIsAcknowledgedBeforeItIsSent(t *testing.T) {
	for _, kind := range []wire.Type{wire.Ack, wire.Close, wire.Reset, wire.SyncAck} {
		for _, ack := range []wire.Seq{999, 1000, 2000, 999 + 1<<47} {
			cfg, s := testConfig(), newScript(t)
			cfg.Hold = true
			request := wire.Packet{Type: wire.Request, Seq: 5000, Options: askCCID3, Data: []byte{1}}
			s.Flow = NewServer(s.now, cfg, &request)
			s.send(request)
			s.expectSilence()

			s.send(wire.Packet{Type: kind, Seq: 5001, Ack: ack, Options: wire.Options{38, 3, 0}})
			if s.State() != Respond || s.Counters().Invalid != 1 {
				t.Errorf("%v with ack=%d was taken: state %d", kind, ack, s.State())
			}
		}
	}
}
