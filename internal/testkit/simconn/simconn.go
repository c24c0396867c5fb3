// Package simconn sets up DCCP endpoints and connections on a simulated network,
// for tests inside a testing/synctest bubble.
package simconn

import (
	"net"
	"testing"

	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	"github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

// Endpoint returns an endpoint on pc that closes with the test.
func Endpoint(t testing.TB, pc net.PacketConn, cfg *transport.Config) *transport.Endpoint {
	t.Helper()
	e, err := transport.NewEndpoint(pc, cfg)
	testenv.Check(t, err)
	t.Cleanup(func() { testenv.Check(t, e.Close()) })
	return e
}

// Pair is a client at A and a server at B.
type Pair struct {
	*simnet.Network
	A, B           *simnet.Socket
	Client, Server *transport.Conn
	Listener       *transport.Listener
}

// Connect sets up a connection with l in both directions.
func Connect(t testing.TB, l simnet.Link, cfg *transport.Config) *Pair {
	t.Helper()
	p := &Pair{}
	p.Network, p.A, p.B = simnet.Pair(1, l)
	p.Listener = testenv.Must(Endpoint(t, p.B, cfg).Listen(nil))
	p.Client = testenv.Must(Endpoint(t, p.A, cfg).Dial(t.Context(), p.Listener.Addr().String(), nil))
	p.Server = testenv.Must(p.Listener.Accept(t.Context()))
	return p
}
