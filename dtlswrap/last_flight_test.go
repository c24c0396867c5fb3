package dtlswrap_test

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/dtlswrap"
	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

// losingLastFlights returns a link for DCCP that drops the first copies of the server's last flight.
func losingLastFlights(t *testing.T, copies int) simnet.Link {
	t.Cleanup(func() {
		if copies > 0 {
			t.Errorf("%d copies of the last flight were still to be lost", copies)
		}
	})
	return simnet.Link{Delay: wan.Delay, Rate: 1e6, Queue: rtt, Filter: func(d netio.Datagram) bool {
		if !bytes.HasPrefix(d.Data[4*int(d.Data[4]):], []byte{20}) {
			return true
		}
		copies--
		return copies < 0
	}}
}

func TestTheLastFlightIsRepeatedWhateverTheServerDoes(t *testing.T) {
	for name, c := range map[string]struct {
		lost  int
		serve func(c *dtlswrap.Conn)
	}{
		"writes once": {3, func(c *dtlswrap.Conn) { Must(c.Write(rtpPacket(0))) }},
		"fills its queue": {2, func(c *dtlswrap.Conn) {
			_, err := c.Write(rtpPacket(0))
			for seq := 1; err == nil; seq++ {
				_, err = c.Write(append(media(1, seq, 0), make([]byte, 1000)...))
			}
		}},
		"gives up reading": {2, func(c *dtlswrap.Conn) {
			_ = c.SetReadDeadline(time.Now().Add(time.Millisecond))
			_, _ = c.Read(make([]byte, 1500))
			Must(c.Write(rtpPacket(0)))
		}},
		"lets its deadlines pass": {2, func(c *dtlswrap.Conn) {
			_ = c.SetDeadline(time.Now().Add(time.Millisecond))
			Must(c.Write(rtpPacket(0)))
		}},
		"writes and closes": {1, func(c *dtlswrap.Conn) {
			Must(c.Write(rtpPacket(0)))
			_ = c.Close()
		}},
	} {
		t.Run(name, func(t *testing.T) {
			inBothModes(t, func(t *testing.T, client, server *end) {
				p := simconn.Connect(t, wan, &transport.Config{QueueSize: 1 << 20})
				p.SetLink(p.B, p.A, losingLastFlights(t, c.lost))
				go func() { c.serve(Must(dtlswrap.Server(t.Context(), p.Server, &server.cfg))) }()
				client.cfg.Timeout = 4 * time.Second
				conn, err := dtlswrap.Client(t.Context(), p.Client, &client.cfg)
				Check(t, err)
				read(t, conn, rtpPacket(0))
			})
		})
	}
}

func TestTheLastFlightIsRepeatedBeforeAccept(t *testing.T) {
	inBothModes(t, func(t *testing.T, client, server *end) {
		n := newNetwork(t, wan)
		n.SetLink(n.b, n.a, losingLastFlights(t, 2))
		l := n.listen(t, &server.cfg)
		c, err := dtlswrap.Dial(t.Context(), n.client, n.address(), nil, &client.cfg)
		Check(t, err)
		expectFate(t, c, Must(l.Accept(t.Context())))
	})
}

// A late copy of the ClientHello starts a second handshake, which must not swallow the client's repeats.
func TestATunnelRepeatsItsLastFlight(t *testing.T) {
	for _, lateHello := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			client, server := ends()
			client.cfg.Timeout = 10 * time.Second
			n, a, b := simnet.Pair(1, wan)
			var hello []byte
			n.SetLink(a, b, simnet.Link{Delay: wan.Delay, Filter: func(d netio.Datagram) bool {
				if hello == nil {
					hello = bytes.Clone(d.Data)
				}
				return true
			}})
			lost := make(chan struct{}, 2)
			n.SetLink(b, a, simnet.Link{Delay: wan.Delay, Filter: func(d netio.Datagram) bool {
				lose := d.Data[0] == 20 && len(lost) < cap(lost)
				if lose {
					lost <- struct{}{}
				}
				return !lose
			}})
			defer Must(dtlswrap.NewTunnel(b, &server.cfg)).Close()
			tunnel := Must(dtlswrap.NewTunnel(a, &client.cfg))
			defer tunnel.Close()
			if lateHello {
				time.AfterFunc(5*rtt, func() { Must(a.WriteTo(hello, b.LocalAddr())) })
			}
			if err := tunnel.Connect(t.Context(), b.LocalAddr()); err != nil || len(lost) != 2 {
				t.Errorf("with a late ClientHello: %v; %d flights lost: %v", lateHello, len(lost), err)
			}
		})
	}
}

// The server reads ahead until it hears from the client. Its application must not notice.
func TestAServerThatHasHeardNothingIsAnOrdinaryConn(t *testing.T) {
	buf := make([]byte, 1500)
	timesOutAfter := func(t *testing.T, c *dtlswrap.Conn, want time.Duration) {
		t.Helper()
		began := time.Now()
		_, err := c.Read(buf)
		timeout, ok := errors.AsType[net.Error](err)
		if !ok || !timeout.Timeout() || !errors.Is(err, os.ErrDeadlineExceeded) || time.Since(began) != want {
			t.Errorf("%v after %v, want a timeout after %v", err, time.Since(began), want)
		}
	}
	for name, test := range map[string]func(t *testing.T, client, server *dtlswrap.Conn){
		"a deadline outlasts the first packet": func(t *testing.T, client, server *dtlswrap.Conn) {
			deadline := time.Now().Add(time.Second)
			Check(t, server.SetReadDeadline(deadline))
			Must(client.Write(rtpPacket(1)))
			read(t, server, rtpPacket(1))
			timesOutAfter(t, server, time.Until(deadline))
		},
		"a deadline interrupts a Read": func(t *testing.T, client, server *dtlswrap.Conn) {
			time.AfterFunc(time.Second, func() { _ = server.SetDeadline(time.Now()) })
			timesOutAfter(t, server, time.Second)
			Must(client.Write(rtpPacket(1)))
			Must(client.Write(rtpPacket(2)))
			time.Sleep(time.Second)
			timesOutAfter(t, server, 0)
			Check(t, server.SetDeadline(time.Time{}))
			read(t, server, rtpPacket(1))
			read(t, server, rtpPacket(2))
		},
		"a long silence": func(t *testing.T, client, server *dtlswrap.Conn) {
			time.AfterFunc(10*time.Minute, func() { Must(client.Write(rtpPacket(1))) })
			read(t, server, rtpPacket(1))
		},
		"a short buffer": func(t *testing.T, client, server *dtlswrap.Conn) {
			Must(client.Write(rtpPacket(1)))
			if n, err := server.Read(buf[:5]); n != 5 || !errors.Is(err, io.ErrShortBuffer) {
				t.Errorf("%d bytes, %v", n, err)
			}
		},
		"the client closes": func(t *testing.T, client, server *dtlswrap.Conn) {
			Check(t, client.Close())
			if _, err := server.Read(buf); !errors.Is(err, io.EOF) {
				t.Error(err)
			}
		},
		"the server closes during a Read": func(t *testing.T, client, server *dtlswrap.Conn) {
			time.AfterFunc(time.Second, func() { _ = server.Close() })
			if _, err := server.Read(buf); !errors.Is(err, net.ErrClosed) {
				t.Error(err)
			}
			if _, err := client.Read(buf); !errors.Is(err, io.EOF) || client.Rejected() != 0 {
				t.Errorf("the client has %v, and rejected %d", err, client.Rejected())
			}
		},
		"the server closes with a packet unread": func(t *testing.T, client, server *dtlswrap.Conn) {
			Must(client.Write(rtpPacket(1)))
			time.Sleep(time.Second)
			Check(t, server.Close())
			if _, err := server.Read(buf); !errors.Is(err, net.ErrClosed) {
				t.Error(err)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			inBothModes(t, func(t *testing.T, client, server *end) {
				shake(t.Context(), simconn.Connect(t, wan, nil), client, server)
				Check(t, errors.Join(client.err, server.err))
				test(t, client.conn, server.conn)
			})
		})
	}
}

// Nothing authenticates a repeat, so it must not be a way to make the server send at will.
func TestRepeatsAreAnsweredSparingly(t *testing.T) {
	inBothModes(t, func(t *testing.T, client, server *end) {
		p := simconn.Connect(t, wan, nil)
		shake(t.Context(), p, client, server)
		Check(t, errors.Join(client.err, server.err, server.conn.SetWriteDeadline(time.Now())))
		answers := func() int {
			before := p.Server.Stats().DatagramsSent
			for n := range 20 {
				Must(p.Client.Write(dtlswrap.FragmentRecord(n, 11, 1, 1, 0, []byte{0})))
			}
			time.Sleep(rtt + rtt/2)
			return int(p.Server.Stats().DatagramsSent - before)
		}
		if n := answers(); n != 1 {
			t.Errorf("%d answers to a burst of repeats", n)
		}
		if _, err := server.conn.Write(rtpPacket(1)); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("the answer lifted the application's deadline: %v", err)
		}

		Must(client.conn.Write(rtpPacket(1)))
		read(t, server.conn, rtpPacket(1))
		go func() { _, _ = server.conn.Read(make([]byte, 1500)) }()
		time.Sleep(time.Second)
		if n := answers(); n != 0 {
			t.Errorf("%d answers to a client that has finished", n)
		}
	})
}
