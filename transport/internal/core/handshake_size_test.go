package core

import (
	"slices"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// RFC 4340 §14.2.
func TestHandshakeDataIsLeftOutOnceItIsTooBig(t *testing.T) {
	const path = 548
	cfg := testConfig()
	cfg.RequestData, cfg.Hold = make([]byte, 1000), true
	s := client(t, cfg)
	s.TooBig(s.now, s.expect(wire.Request).Seq, false, path)
	if p := s.expectAfter(time.Second, wire.Request); p.Len() > path {
		t.Errorf("a Request of %d bytes", p.Len())
	}

	s = newScript(t)
	request := wire.Packet{Type: wire.Request, Options: slices.Clone(askCCID3), Data: make([]byte, 400)}
	s.Flow = NewServer(s.now, cfg, &wire.Packet{Seq: 5000, Data: request.Data})
	s.send(request)
	s.Respond(make([]byte, 1000))
	s.poll()
	first := s.expect(wire.Response)
	s.TooBig(s.now, first.Seq, false, path)
	s.send(request)
	if p := s.expect(wire.Response); len(first.Data) != 1000 || p.Len() > path {
		t.Errorf("Responses of %d and %d bytes", first.Len(), p.Len())
	}
}
