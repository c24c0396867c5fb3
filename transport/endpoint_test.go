package transport_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

func resetCode(err error) int {
	var reset *transport.ResetError
	if errors.As(err, &reset) && reset.Remote {
		return int(reset.Code)
	}
	return -1
}

func TestRefusals(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, a, b := simnet.Pair(1, wan)
		caller, callee := simconn.Endpoint(t, a, nil), simconn.Endpoint(t, b, &transport.Config{MaxConns: 1})
		Must(callee.Listen(nil))
		if _, err := callee.Listen(nil); !errors.Is(err, transport.ErrPortInUse) {
			t.Errorf("a second listener on the port: %v", err)
		}
		dial := func(cfg *transport.Config) error {
			_, err := caller.Dial(t.Context(), callee.Addr().String(), cfg)
			return err
		}
		if err := dial(&transport.Config{Port: 9}); resetCode(err) != 7 {
			t.Errorf("a closed port: %v", err)
		}
		if err := dial(&transport.Config{ServiceCode: 1}); resetCode(err) != 8 {
			t.Errorf("another service: %v", err)
		}
		Check(t, dial(nil))
		if err := dial(nil); resetCode(err) != 12 {
			t.Errorf("past the limit: %v", err)
		}
	})
}

func TestDialWhereNobodyAnswers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, a, b := simnet.Pair(1, simnet.Link{Loss: 1})
		e := simconn.Endpoint(t, a, nil)
		start := time.Now()
		_, err := e.Dial(t.Context(), b.LocalAddr().String(), nil)
		if sent := n.Stats(a, b).Offered; !errors.Is(err, transport.ErrTimeout) ||
			time.Since(start) != 30*time.Second || sent != 6 {
			t.Errorf("%v after %v and %d packets", err, time.Since(start), sent)
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, err := e.Dial(ctx, b.LocalAddr().String(), nil); !errors.Is(err, context.DeadlineExceeded) ||
			e.Stats().Conns != 0 {
			t.Errorf("%v, with %d connections left", err, e.Stats().Conns)
		}
	})
}

// Several connections share each UDP 4-tuple, and two hosts may pick the same
// DCCP ports.
func TestDemultiplexing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := simnet.New(1)
		callee := simconn.Endpoint(t, n.Listen("192.0.2.9:6511"), nil)
		listeners := []*transport.Listener{Must(callee.Listen(&transport.Config{Port: 1})),
			Must(callee.Listen(&transport.Config{Port: 2}))}
		var clients, servers []*transport.Conn
		for _, address := range []string{"192.0.2.1:1", "192.0.2.1:2", "192.0.2.2:1"} {
			caller := simconn.Endpoint(t, n.Listen(address), nil)
			for i := range 6 {
				clients = append(clients,
					Must(caller.Dial(t.Context(), "192.0.2.9:6511", &transport.Config{Port: uint16(1 + i%2)})))
				servers = append(servers, Must(listeners[i%2].Accept(t.Context())))
			}
		}
		for i, c := range clients {
			Must(c.Write(numbered(i, 4)))
			Check(t, c.Close())
		}
		for i, c := range servers {
			if got := Must(readAll(c)); len(got) != 1 || got[0] != i {
				t.Errorf("connection %d received %v", i, got)
			}
		}
	})
}

func TestHandshakeAndCloseUnderHeavyLoss(t *testing.T) {
	for seed := range uint64(100) {
		synctest.Test(t, func(t *testing.T) {
			_, a, b := simnet.Pair(seed,
				simnet.Link{Delay: 25 * ms, Loss: 0.2, Duplicate: 0.1, Reorder: 0.2, HoldBack: 80 * ms})
			cfg := &transport.Config{Timeout: 10 * time.Minute}
			l := Must(simconn.Endpoint(t, b, cfg).Listen(nil))
			client := Must(simconn.Endpoint(t, a, cfg).Dial(t.Context(), l.Addr().String(), nil))
			server := Must(l.Accept(t.Context()))
			go flood(server, 100)
			Must(client.Read(make([]byte, 100)))
			Check(t, client.Close())
			if _, err := readAll(server); err != nil {
				t.Errorf("seed %d: %v", seed, err)
			}
		})
	}
}

func TestJunkIsCountedAndHarmless(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simconn.Connect(t, wan, nil)
		var genuine []byte
		s.SetLink(s.A, s.B, simnet.Link{Delay: 25 * ms, Filter: func(d netio.Datagram) bool {
			genuine = append(genuine[:0], d.Data...)
			return true
		}})
		Must(s.Client.Write(numbered(0, 40)))
		time.Sleep(time.Second)
		s.SetLink(s.A, s.B, wan)

		rng := rand.NewChaCha8([32]byte{})
		for i := range 5000 {
			junk := make([]byte, i%100)
			Must(rng.Read(junk))
			copy(junk, genuine[:i%3*4]) // nothing, the ports, or the header up to the type
			Must(s.A.WriteTo(junk, s.B.LocalAddr()))
			time.Sleep(ms)
		}
		Must(s.Client.Write(numbered(1, 40)))
		Check(t, s.Client.Close())
		stats := s.Server.Stats()
		if got := Must(readAll(s.Server)); len(got) != 2 ||
			stats.Invalid+stats.Endpoint.Malformed+stats.Endpoint.Stray+stats.Endpoint.Refused < 4990 {
			t.Errorf("received %v, and counted %+v", got, stats)
		}
	})
}

func TestClosingAListenerSparesAcceptedConnections(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simconn.Connect(t, wan, nil)
		waiting := Must(simconn.Endpoint(t, s.Listen("192.0.2.3:1"), nil).Dial(t.Context(),
			s.Listener.Addr().String(), nil))
		time.Sleep(time.Second)
		Check(t, s.Listener.Close())
		if _, err := s.Listener.Accept(t.Context()); !errors.Is(err, net.ErrClosed) {
			t.Errorf("Accept after Close: %v", err)
		}
		if _, err := readAll(waiting); resetCode(err) != 2 {
			t.Errorf("the connection that was never accepted has %v", err)
		}
		Must(s.Client.Write(nil))
		Must(s.Server.Read(nil))
	})
}

// plainConn hides everything but net.PacketConn.
type plainConn struct{ net.PacketConn }

func TestRealSockets(t *testing.T) {
	for _, c := range []struct {
		listen, call string
		plain        bool
	}{{"127.0.0.1:0", "127.0.0.1", false}, {"[::1]:0", "[::1]", false}, {":0", "localhost", false}, {"127.0.0.1:0",
		"127.0.0.1", true}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			pc := NeedSocket(t, "udp", c.listen)
			if c.plain {
				pc = plainConn{pc}
			}
			l := Must(simconn.Endpoint(t, pc, nil).Listen(nil))
			client := Must(transport.Dial(t.Context(), fmt.Sprintf("%s:%d", c.call, netio.AddrPort(l.Addr()).Port()),
				nil))
			server := Must(l.Accept(t.Context()))
			const count = 60 // the smallest socket buffer holds them all
			for n := range count {
				Must(client.Write(numbered(n, 1200)))
			}
			Check(t, client.Close())
			if got := Must(readAll(server)); len(got) != count {
				t.Errorf("%d of %d datagrams arrived", len(got), count)
			}
		})
	}
}

func TestThePortIsFreeAfterTheLastClose(t *testing.T) {
	l := Must(transport.Listen("127.0.0.1:0", nil))
	client := Must(transport.Dial(t.Context(), l.Addr().String(), nil))
	server := Must(l.Accept(t.Context()))
	Check(t, errors.Join(l.Close(), server.Close(), client.Close()))
	again, err := transport.Listen(l.Addr().String(), nil)
	Check(t, err)
	Check(t, again.Close())
}

func TestBadConfig(t *testing.T) {
	for _, cfg := range []transport.Config{{MTU: 1279}, {Timeout: -1}, {QueueSize: -1}, {ServiceCode: 1<<32 - 1}} {
		if _, err := transport.Listen("127.0.0.1:0", &cfg); err == nil {
			t.Errorf("%+v is accepted", cfg)
		}
	}
}

func TestServiceCodes(t *testing.T) {
	// From RFC 4340 §8.1.2 and RFC 5762 §5.2.
	for text, want := range map[string]transport.ServiceCode{
		"SC:fdpz": 1717858426, "SC=1717858426": 1717858426, "SC=x6664707A": 1717858426, "SC=X6664707a": 1717858426,
		"SC:RTPV": 1381257302, "SC:a": 0x61202020, "SC=0": 0,
	} {
		got, err := transport.ParseServiceCode(text)
		if again, _ := transport.ParseServiceCode(got.String()); err != nil || got != want || again != want {
			t.Errorf("%s is %d (%v), %v; want %d", text, got, got, err, want)
		}
	}
	for _, text := range []string{"", "RTPV", "SC:", "SC:RTPVX", "SC:a b", "SC=", "SC=4294967295", "SC=x1ffffffff",
		"SC=-1"} {
		if _, err := transport.ParseServiceCode(text); err == nil {
			t.Errorf("%q is accepted", text)
		}
	}
}

// onWrite is a writer that does nothing but run.
type onWrite func()

func (f onWrite) Write(b []byte) (int, error) {
	f()
	return len(b), nil
}

// A capture's header is written between the opening of the socket and Listen's return.
func TestARequestThatComesAsListenStartsIsNotRefused(t *testing.T) {
	probe := Must(net.ListenPacket("udp", "127.0.0.1:0"))
	address := probe.LocalAddr().String()
	Check(t, probe.Close())
	for range 30 {
		dialed := make(chan error)
		called := false
		call := func() {
			if called {
				return
			}
			called = true
			go func() {
				c, err := transport.Dial(t.Context(), address, nil)
				if err == nil {
					c.Abort()
				}
				dialed <- err
			}()
			time.Sleep(5 * time.Millisecond)
		}
		l := Must(transport.Listen(address, &transport.Config{Capture: onWrite(call)}))
		Check(t, <-dialed)
		Check(t, l.Close())
	}
}
