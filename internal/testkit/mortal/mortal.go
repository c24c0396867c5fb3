// Package mortal has a real UDP socket that can fall silent, as that of a process which was killed.
package mortal

import (
	"net"
	"sync/atomic"
	"testing"

	"github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

// A Socket sends nothing from Kill until Revive.
type Socket struct {
	net.PacketConn
	isDead atomic.Bool
}

// Listen returns a socket on loopback that closes with the test.
func Listen(t testing.TB) *Socket {
	s := &Socket{PacketConn: testenv.Must(net.ListenPacket("udp4", "127.0.0.1:0"))}
	t.Cleanup(func() { _ = s.Close() })
	return s
}

// Endpoint returns an endpoint on the socket that closes with the test.
func (s *Socket) Endpoint(t testing.TB) *transport.Endpoint {
	e := testenv.Must(transport.NewEndpoint(s, nil))
	t.Cleanup(func() { _ = e.Close() })
	return e
}

// Kill silences the socket.
func (s *Socket) Kill() { s.isDead.Store(true) }

// Revive undoes Kill.
func (s *Socket) Revive() { s.isDead.Store(false) }

// WriteTo drops what a dead socket is given.
func (s *Socket) WriteTo(b []byte, to net.Addr) (int, error) {
	if s.isDead.Load() {
		return len(b), nil
	}
	return s.PacketConn.WriteTo(b, to)
}
