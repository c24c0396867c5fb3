package core

import (
	"testing"

	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// RFC 4340 §7.5.1: AWL is max(GSS + 1 - W', ISS), and AWH is GSS.
func TestTheEdgesOfTheAcknowledgementWindow(t *testing.T) {
	const iss = 1000
	for _, sent := range []int{10, 3000} {
		for _, c := range []struct {
			name  string
			ack   func(awl, awh wire.Seq) wire.Seq
			valid bool
		}{
			{"AWL-1", func(awl, _ wire.Seq) wire.Seq { return awl - 1 }, false},
			{"AWL", func(awl, _ wire.Seq) wire.Seq { return awl }, true},
			{"AWH", func(_, awh wire.Seq) wire.Seq { return awh }, true},
			{"AWH+1", func(_, awh wire.Seq) wire.Seq { return awh + 1 }, false},
		} {
			s := client(t, testConfig())
			request := s.expect(wire.Request)
			s.wait(rtt)
			s.send(wire.Packet{Type: wire.Response, Options: agree(request)})
			s.expect(wire.Ack)
			s.send(wire.Packet{Type: wire.Ack})
			for range sent { // each Sync draws a packet, and so moves GSS on
				s.send(wire.Packet{Type: wire.Sync})
				s.expect(wire.SyncAck)
			}

			gss := s.last
			awl := max(int64(gss)+1-announcedWindow(t, request), iss)
			delivered := s.send(wire.Packet{Type: wire.DataAck, Ack: c.ack(wire.Seq(awl), gss), Data: []byte{1}})
			if delivered != c.valid {
				t.Errorf("after %d packets, a DataAck for %s was delivered: %v", sent, c.name, delivered)
			}
			if !c.valid {
				s.expectAck(wire.Sync, s.seq) // §7.5.4
			}
		}
	}
}

// announcedWindow returns the value of a packet's Change L(Sequence Window).
func announcedWindow(t *testing.T, p wire.Packet) int64 {
	for o := range p.Options.All() {
		if o.Type == 32 && o.Data[0] == 3 {
			return int64(wire.Uint(o.Data[1:]))
		}
	}
	t.Fatalf("%v announces no Sequence Window", &p)
	return 0
}
