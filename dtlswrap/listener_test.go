package dtlswrap_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"slices"
	"strings"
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

const rtt = 50 * time.Millisecond

// network is two endpoints, with the server at b.
type network struct {
	*simnet.Network
	a, b           *simnet.Socket
	client, server *transport.Endpoint
}

func newNetwork(t *testing.T, l simnet.Link) *network {
	n := &network{}
	n.Network, n.a, n.b = simnet.Pair(1, l)
	n.client, n.server = simconn.Endpoint(t, n.a, nil), simconn.Endpoint(t, n.b, nil)
	return n
}

func (n *network) listen(t *testing.T, cfg *dtlswrap.Config) *dtlswrap.Listener {
	l := Must(dtlswrap.Listen(n.server, nil, cfg))
	t.Cleanup(func() { Check(t, l.Close()) })
	return l
}

func (n *network) address() string { return n.server.Addr().String() }

// dial returns the connection, and the whole round trips that it took.
func (n *network) dial(t *testing.T, dccp *transport.Config, cfg *dtlswrap.Config) (*dtlswrap.Conn, int) {
	began := time.Now()
	c := Must(dtlswrap.Dial(t.Context(), n.client, n.address(), dccp, cfg))
	return c, int(time.Since(began) / rtt)
}

func expectFate(t *testing.T, from, to *dtlswrap.Conn) {
	t.Helper()
	Check(t, from.Send(rtpPacket(1), transport.SendOptions{Tag: 77}))
	read(t, to, rtpPacket(1))
	var fates [4]transport.Fate
	n := Must(from.ReadFates(t.Context(), fates[:]))
	if n != 1 || fates[0].Tag != 77 || fates[0].Outcome != transport.Received {
		t.Errorf("fates %v", fates[:n])
	}
}

func TestFastStart(t *testing.T) {
	inBothModes(t, func(t *testing.T, client, server *end) {
		narrow := simnet.Link{Delay: wan.Delay, MTU: 1280}
		n := newNetwork(t, narrow)
		var first [2]int // the sizes of the Request and the Response
		for i, s := range []*simnet.Socket{n.a, n.b} {
			narrow.Filter = func(d netio.Datagram) bool {
				if first[i] == 0 {
					first[i] = len(d.Data)
				}
				return true
			}
			n.SetLink(s, []*simnet.Socket{n.b, n.a}[i], narrow)
		}
		l := n.listen(t, &server.cfg)
		c, trips := n.dial(t, nil, &client.cfg)
		if trips != 2 || first[1] < 500 || first[1] > 3*first[0] {
			t.Errorf("%d round trips, beginning with %v bytes", trips, first)
		}
		expectFate(t, c, Must(l.Accept(t.Context())))
	})
}

func TestSerialFallback(t *testing.T) {
	inBothModes(t, func(t *testing.T, client, server *end) {
		n := newNetwork(t, wan)
		l := n.listen(t, &server.cfg)
		if _, trips := n.dial(t, &transport.Config{CCID: transport.CCID3Thin}, &client.cfg); trips < 3 || trips > 4 {
			t.Errorf("with Thin: %d round trips", trips)
		}

		// A client that sends nothing in its Request.
		plain := Must(n.client.Dial(t.Context(), n.address(), nil))
		Must(dtlswrap.Client(t.Context(), plain, &client.cfg))
		Must(l.Accept(t.Context()))

		// A flight that does not fit the Response waits for the connection.
		long, big := server.cfg, &transport.Config{Port: 7000}
		long.Certificate = &tls.Certificate{
			PrivateKey: long.Certificate.PrivateKey, Certificate: slices.Repeat(long.Certificate.Certificate, 5),
		}
		defer Must(dtlswrap.Listen(n.server, big, &long)).Close()
		if _, trips := n.dial(t, big, &client.cfg); trips != 3 {
			t.Errorf("with a long chain of certificates: %d round trips", trips)
		}

		// A server that ignores the data of a Request.
		deaf := &transport.Config{Port: 6000}
		inner := Must(n.server.Listen(deaf))
		go func() { Must(dtlswrap.Server(t.Context(), Must(inner.Accept(t.Context())), &server.cfg)) }()
		if _, trips := n.dial(t, deaf, &client.cfg); trips != 3 {
			t.Errorf("with a server that discards the data: %d round trips", trips)
		}
	})
}

// While Requests go unanswered, DTLS must not pile up copies of its ClientHello.
func TestNoRetransmissionBeforeDCCPIsUp(t *testing.T) {
	inBothModes(t, func(t *testing.T, client, server *end) {
		n, began, hellos := newNetwork(t, wan), time.Now(), 0
		n.SetLink(n.a, n.b, simnet.Link{Delay: wan.Delay, Filter: func(d netio.Datagram) bool {
			if data := d.Data[4*int(d.Data[4]):]; d.Data[8]>>1&15 != 0 && len(data) > 13 && data[0] == 22 &&
				data[13] == 1 {
				hellos++
			}
			return time.Since(began) > 2*time.Second
		}})
		n.listen(t, &server.cfg)
		n.dial(t, nil, &client.cfg)
		if synctest.Wait(); hellos != 0 {
			t.Errorf("%d copies outside a Request", hellos)
		}
	})
}

func TestRetransmissionBacksOff(t *testing.T) {
	inBothModes(t, func(t *testing.T, client, _ *end) {
		p := simconn.Connect(t, wan, nil)
		client.cfg.Timeout = 10 * time.Second
		if _, err := dtlswrap.Client(t.Context(), p.Client, &client.cfg); !errors.Is(err, transport.ErrTimeout) {
			t.Error(err)
		}
		if n := p.Client.Stats().DatagramsSent; n != 6 { // at 0, 0.2, 0.6, 1.4, 3 and 6.2 s
			t.Errorf("%d ClientHellos", n)
		}
	})
}

func TestStalledClientsHoldNobodyUp(t *testing.T) {
	inBothModes(t, func(t *testing.T, client, server *end) {
		n := newNetwork(t, wan)
		l := n.listen(t, &server.cfg)
		for stalled, want := range []int{2, 3} { // with the table full, the start is serial
			for range 1 + 70*stalled {
				Must(Must(n.client.Dial(t.Context(), n.address(), nil)).Write([]byte{22}))
			}
			time.Sleep(rtt)
			c, trips := n.dial(t, nil, &client.cfg)
			if trips != want {
				t.Errorf("%d round trips, want %d", trips, want)
			}
			accepted, err := l.Accept(t.Context())
			for ; err != nil; accepted, err = l.Accept(t.Context()) {
				if _, ok := errors.AsType[*dtlswrap.HandshakeError](err); !ok {
					t.Fatal(err)
				}
			}
			expectFate(t, c, accepted)
		}
	})
}

// The bubble fails the test if a goroutine is left.
func TestNothingIsLeftOfAFailedHandshake(t *testing.T) {
	for _, fault := range []string{"silence", "cancel", "key"} {
		for flight := range 4 {
			inBothModes(t, func(t *testing.T, client, server *end) {
				n, seen := newNetwork(t, wan), 0
				ctx, cancel := context.WithCancel(t.Context())
				defer cancel()
				link := simnet.Link{Delay: wan.Delay, Filter: func(d netio.Datagram) bool {
					if len(d.Data) > 4*int(d.Data[4]) {
						seen++
					}
					if seen > flight && fault == "cancel" {
						cancel()
					}
					return seen <= flight || fault != "silence"
				}}
				n.SetLink(n.a, n.b, link)
				n.SetLink(n.b, n.a, link)
				if fault == "key" {
					[]*end{client, server}[flight%2].cfg.Certificate = Must(dtlswrap.NewCertificate())
				}
				l := n.listen(t, &server.cfg)
				_, err := dtlswrap.Dial(ctx, n.client, n.address(), nil, &client.cfg)
				if err == nil || fault == "cancel" && !errors.Is(err, context.Canceled) ||
					fault == "key" && !strings.Contains(err.Error(), "fingerprint") {
					t.Errorf("%s at flight %d: %v", fault, flight+1, err)
				}
				time.Sleep(time.Minute)
				if left := n.client.Stats().Conns + n.server.Stats().Conns; left != 0 {
					t.Errorf("%s at flight %d: %d connections are left", fault, flight+1, left)
				}
				Check(t, l.Close())
			})
		}
	}
}

func TestAClientMayCallBeforeItsFingerprintIsKnown(t *testing.T) {
	inBothModes(t, func(t *testing.T, client, server *end) {
		n, fingerprints := newNetwork(t, wan), server.cfg.PeerFingerprints
		server.cfg.PeerFingerprints = nil
		l := n.listen(t, &server.cfg)
		time.AfterFunc(20*rtt, func() { Check(t, l.Expect(fingerprints)) })
		if _, trips := n.dial(t, nil, &client.cfg); trips != 20 {
			t.Errorf("the handshake ended after %d round trips", trips)
		}
	})
}

func TestOnlySafeSuitesAreOffered(t *testing.T) {
	inBothModes(t, func(t *testing.T, client, server *end) {
		p := simconn.Connect(t, wan, nil)
		go func() { _, _ = dtlswrap.Client(t.Context(), p.Client, &client.cfg) }()
		hello := make([]byte, 1500)
		Must(p.Server.Read(hello))
		want := []byte{0, 4, 0xc0, 0x2b, 0xc0, 0x2f}
		if client.cfg.Records {
			want = []byte{0, 2, 0xcc, 0xa9}
		}
		// After both headers, the version, the random, and an empty session and cookie.
		if got := hello[13+12+2+32+2:]; !bytes.HasPrefix(got, want) {
			t.Errorf("suites % x", got[:12])
		}

		server.cfg.Records = !server.cfg.Records
		other := *client
		shake(t.Context(), simconn.Connect(t, wan, nil), &other, server)
		if other.err == nil || server.err == nil || !strings.Contains(other.err.Error(), "no cipher suite in common") {
			t.Errorf("with different modes: %v, and %v", other.err, server.err)
		}
	})
}

func TestLargeRecords(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server := ends()
		client.cfg.Records, server.cfg.Records = true, true
		shake(t.Context(), simconn.Connect(t, wan, &transport.Config{MTU: 20000}), client, server)
		data, buf := bytes.Repeat([]byte("not RTP!"), 2048), make([]byte, 20000)
		Must(client.conn.Write(data))
		if n := Must(server.conn.Read(buf)); !bytes.Equal(buf[:n], data) {
			t.Errorf("read %d bytes of %d", n, len(data))
		}
		_, err := client.conn.Write(append(data, 0))
		if size, ok := errors.AsType[*transport.SizeError](err); !ok || size.Max != 16384 {
			t.Errorf("over the limit of a record: %v", err)
		}
	})
}

func TestSDES(t *testing.T) {
	for _, suite := range []string{"AEAD_AES_128_GCM", "AES_CM_128_HMAC_SHA1_80", "AES_CM_128_HMAC_SHA1_32"} {
		synctest.Test(t, func(t *testing.T) {
			p := simconn.Connect(t, wan, nil)
			a, b := Must(dtlswrap.NewSRTPKey(suite)), Must(dtlswrap.NewSRTPKey(suite))
			a.MKI, a.Lifetime = []byte{0, 0, 0, 9}, 1
			client, server := Must(dtlswrap.SDES(p.Client, a, b)), Must(dtlswrap.SDES(p.Server, b, a))
			expectFate(t, client, server)
			if _, err := client.Write(rtpPacket(2)); err == nil {
				t.Error("a key outlived its lifetime")
			}
			if _, err := dtlswrap.SDES(p.Client, a, a); err == nil {
				t.Error("one key served both directions")
			}
		})
	}
}
