package dtlswrap_test

import (
	"context"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/dtlswrap"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

// crumbs writes a message in 2,049 fragments of one byte, which is one over the limit.
func crumbs(kind byte, write func([]byte)) {
	const count, perDatagram = 2049, 40
	for first := 0; first < count; first += perDatagram {
		var datagram []byte
		for n := first; n < min(first+perDatagram, count); n++ {
			datagram = append(datagram, dtlswrap.FragmentRecord(n, kind, 3000, 0, n, []byte{7})...)
		}
		write(datagram)
	}
}

func TestTooManyFragmentsEndAHandshake(t *testing.T) {
	const clientHello, serverHello = 1, 2
	to := func(conn *transport.Conn) func([]byte) { return func(b []byte) { Must(conn.Write(b)) } }
	for name, run := range map[string]func(*testing.T, *dtlswrap.Config) error{
		"Client": func(t *testing.T, cfg *dtlswrap.Config) error {
			p := simconn.Connect(t, wan, nil)
			crumbs(serverHello, to(p.Server))
			_, err := dtlswrap.Client(t.Context(), p.Client, cfg)
			return err
		},
		"Server": func(t *testing.T, cfg *dtlswrap.Config) error {
			p := simconn.Connect(t, wan, nil)
			crumbs(clientHello, to(p.Client))
			_, err := dtlswrap.Server(t.Context(), p.Server, cfg)
			return err
		},
		"Listener": func(t *testing.T, cfg *dtlswrap.Config) error {
			n := newNetwork(t, wan)
			l := n.listen(t, cfg)
			crumbs(clientHello, to(Must(n.client.Dial(t.Context(), n.address(), nil))))
			_, err := l.Accept(t.Context())
			return err
		},
		"Tunnel": func(t *testing.T, cfg *dtlswrap.Config) error {
			_, a, b := simnet.Pair(1, wan)
			defer b.Close()
			tunnel := Must(dtlswrap.NewTunnel(a, cfg))
			defer tunnel.Close()
			crumbs(serverHello, func(d []byte) { Must(b.WriteTo(d, a.LocalAddr())) })
			return tunnel.Connect(t.Context(), b.LocalAddr())
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				e, _ := ends()
				if err := run(t, &e.cfg); err == nil || !strings.Contains(err.Error(), "2048 fragments") {
					t.Error(err)
				}
			})
		})
	}
}

// A tunnel's server reports no failure, but it drops the handshake, so the address is free again.
func TestATunnelDropsAClientThatSendsTooManyFragments(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server := ends()
		_, a, b := simnet.Pair(1, wan)
		defer Must(dtlswrap.NewTunnel(b, &server.cfg)).Close()
		crumbs(1, func(d []byte) { Must(a.WriteTo(d, b.LocalAddr())) })
		time.Sleep(rtt)
		tunnel := Must(dtlswrap.NewTunnel(a, &client.cfg))
		defer tunnel.Close()
		ctx, cancel := context.WithTimeout(t.Context(), 4*rtt)
		defer cancel()
		Check(t, tunnel.Connect(ctx, b.LocalAddr()))
	})
}

func TestATunnelThatNobodyReadsHoldsABoundedQueue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server := ends()
		_, a, b := simnet.Pair(1, wan)
		sender, receiver := Must(dtlswrap.NewTunnel(a, &client.cfg)), Must(dtlswrap.NewTunnel(b, &server.cfg))
		defer sender.Close()
		defer receiver.Close()
		Check(t, sender.Connect(t.Context(), b.LocalAddr()))
		for range 1500 {
			Must(sender.WriteTo([]byte("x"), b.LocalAddr()))
			time.Sleep(time.Millisecond)
		}
		time.Sleep(rtt)
		Check(t, receiver.SetReadDeadline(time.Now().Add(rtt)))
		held := 0
		for buf := make([]byte, 10); ; held++ {
			if _, _, err := receiver.ReadFrom(buf); err != nil {
				break
			}
		}
		if held != 1024 {
			t.Errorf("it held %d datagrams", held)
		}
	})
}
