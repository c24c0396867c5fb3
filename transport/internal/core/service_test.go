package core

import (
	"testing"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// RFC 4340 §5.3: a Response must have the Service Code of the Request.
func TestAResponseForAnotherServiceOpensNothing(t *testing.T) {
	s := client(t, testConfig())
	request := s.expect(wire.Request)
	s.wait(rtt)
	wrong := wire.Packet{Type: wire.Response, Seq: 5000, Ack: request.Seq, Service: request.Service + 1}
	wrong.Options = agree(request)
	s.Receive(s.now, &wrong, netio.NotECT, Plenty)
	s.poll()
	s.expectReset(wire.ResetPacketError, byte(wire.Response))
	s.expectState(Request)

	s.send(wire.Packet{Type: wire.Response, Ack: request.Seq, Options: agree(request)})
	s.expect(wire.Ack)
	s.expectState(PartOpen)
}
