package transport_test

import (
	"encoding/binary"
	"errors"
	"io"
	"net"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/dccpmedia/dccpmedia/internal/simnet"
	"github.com/dccpmedia/dccpmedia/transport"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func endpoint(t testing.TB, pc net.PacketConn, cfg *transport.Config) *transport.Endpoint {
	t.Helper()
	e, err := transport.NewEndpoint(pc, cfg)
	check(t, err)
	t.Cleanup(func() { check(t, e.Close()) })
	return e
}

// sim is a client and a server on a simulated network.
type sim struct {
	*simnet.Network
	a, b           *simnet.Socket
	client, server *transport.Conn
	listener       *transport.Listener
}

// connect sets up a connection across l, within a synctest bubble.
func connect(t *testing.T, l simnet.Link, cfg *transport.Config) *sim {
	t.Helper()
	s := &sim{}
	s.Network, s.a, s.b = simnet.Pair(1, l)
	s.listener = must(endpoint(t, s.b, cfg).Listen(nil))
	s.client = must(endpoint(t, s.a, cfg).Dial(t.Context(), s.listener.Addr().String(), nil))
	s.server = must(s.listener.Accept(t.Context()))
	return s
}

// numbered returns a datagram that begins with n.
func numbered(n, size int) []byte {
	b := make([]byte, size)
	binary.BigEndian.PutUint32(b, uint32(n))
	return b
}

// readAll collects the numbers of the datagrams up to the end of the connection.
func readAll(c *transport.Conn) (numbers []int, err error) {
	buf := make([]byte, 1<<16)
	for {
		if _, err := c.Read(buf); errors.Is(err, io.EOF) {
			return numbers, nil
		} else if err != nil {
			return numbers, err
		}
		numbers = append(numbers, int(binary.BigEndian.Uint32(buf)))
	}
}

// flood writes all that is allowed until the connection ends.
func flood(c *transport.Conn, size int) {
	for n := 0; ; n++ {
		if _, err := c.Write(numbered(n, size)); err != nil {
			return
		}
	}
}

func discard(c *transport.Conn) {
	for buf := make([]byte, 1<<16); ; {
		if _, err := c.Read(buf); err != nil {
			return
		}
	}
}

const ms = time.Millisecond
