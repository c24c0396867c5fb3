package transport_test

import (
	"bytes"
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

// open connects two differently configured ends. back is the link to the client.
func open(t *testing.T, calling, listening *transport.Config, back simnet.Link) (client, server *transport.Conn) {
	t.Helper()
	n, a, b := simnet.Pair(1, wan)
	n.SetLink(b, a, back)
	l := Must(simconn.Endpoint(t, b, listening).Listen(nil))
	client = Must(simconn.Endpoint(t, a, calling).Dial(t.Context(), l.Addr().String(), nil))
	return client, Must(l.Accept(t.Context()))
}

func TestEachPairingOfCCIDs(t *testing.T) {
	const either, two, three, slim = 0, transport.CCID2, transport.CCID3, transport.CCID3Thin
	for _, c := range [][3]transport.CCID{{either, either, three}, {two, either, two}, {slim, either, slim},
		{two, two, two}, {slim, three, slim}, {three, slim, slim}, {slim, slim, slim}} {
		synctest.Test(t, func(t *testing.T) {
			client, server := open(t, &transport.Config{CCID: c[0]}, &transport.Config{CCID: c[1]}, wan)
			for _, from := range []*transport.Conn{client, server} {
				go flood(from, 1000)
				go discard(from)
			}
			time.Sleep(400 * ms)
			for _, s := range []transport.Stats{client.Stats(), server.Stats()} {
				if s.SendCCID != c[2] || s.ReceiveCCID != c[2] || s.DatagramsReceived < 20 ||
					s.AckVectors != (c[2] != slim) {
					t.Errorf("%v calling %v: %+v", c[0], c[1], s)
				}
			}
		})
	}
}

// loseFirst drops the first datagram, and keeps a copy of each.
func loseFirst(seen *[][]byte) simnet.Link {
	return simnet.Link{Delay: wan.Delay, Filter: func(d netio.Datagram) bool {
		*seen = append(*seen, bytes.Clone(d.Data))
		return len(*seen) > 1
	}}
}

func TestHandshakeData(t *testing.T) {
	for _, room := range []int{0, 900} {
		synctest.Test(t, func(t *testing.T) {
			var calls int
			var seen [][]byte
			answer := bytes.Repeat([]byte{7}, 900)
			client, server := open(t, &transport.Config{RequestData: []byte("hello"), ResponseRoom: room},
				&transport.Config{
					OnRequest: func(_ *transport.Conn, data []byte, limit int) []byte {
						if calls++; string(data) != "hello" || limit < room {
							t.Errorf("the hook got %q, with room for %d", data, limit)
						}
						time.Sleep(30 * ms)
						return answer
					},
				}, loseFirst(&seen))
			if got := client.Handshake().Data; !bytes.Equal(got, answer[:room]) ||
				string(server.Handshake().Data) != "hello" || calls != 1 || client.Stats().RTT != 50*ms {
				t.Errorf("%d bytes came back after %d calls, with an RTT of %v", len(got), calls, client.Stats().RTT)
			}
		})
	}
}

func TestResponsePayload(t *testing.T) {
	payload := &transport.ResponsePayload{Data: bytes.Repeat([]byte{1}, 64), Nonce: true, NonceOffset: 3}
	for _, c := range []struct {
		asks    bool
		payload *transport.ResponsePayload
	}{{true, payload}, {false, payload}, {true, nil}} {
		synctest.Test(t, func(t *testing.T) {
			var seen [][]byte
			client, server := open(t, &transport.Config{WantPayload: c.asks},
				&transport.Config{ResponsePayload: c.payload}, loseFirst(&seen))
			got := client.Handshake().Payload
			if !bytes.Equal(got, server.Handshake().Payload) || (got != nil) != (c.asks && c.payload != nil) ||
				client.Handshake().Data != nil {
				t.Fatalf("%+v: the client has %v, and the server %v", c, got, server.Handshake().Payload)
			}
			synctest.Wait()
			for _, response := range seen[:2] {
				if sent := response[4*int(response[4]):]; !bytes.Equal(sent, got) {
					t.Errorf("%+v: a Response carried %v", c, sent)
				}
			}
			if got != nil && (bytes.Equal(got, payload.Data) || !bytes.Equal(got[:3], payload.Data[:3]) ||
				!bytes.Equal(got[11:], payload.Data[11:])) {
				t.Errorf("the nonce is not at its place in %v", got)
			}
		})
	}
}

const askCCID3 = "20 04 01 03 22 04 01 03"

func TestInitCookiesWhenTheTableIsFull(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRawPeer(t, &transport.Config{MaxHalfOpen: 2})
		l := Must(r.stack.Listen(nil))
		var cookie []byte
		for port := range uint16(5) {
			r.port = 1 + port
			r.send(rawPacket{kind: request, options: append(unhex(askCCID3), make([]byte, 24)...)})
			p := r.expect(response)
			if cookie = p.options[:p.options[1]]; (cookie[0] == 36) != (port >= 2) || len(p.options)+28 > 3*52 {
				t.Fatalf("Response %d is %+v", port, p)
			}
		}
		if stats := r.stack.Stats(); stats.Conns != 2 || stats.Cookies != 3 {
			t.Errorf("%+v", stats)
		}

		gsr, forged := r.gsr, bytes.Clone(cookie)
		forged[10]++
		r.send(rawPacket{kind: ack, options: forged})
		r.expectReset("0a")
		r.gsr = gsr
		r.send(rawPacket{kind: dataAck, options: cookie, data: []byte{1}})
		if c := Must(l.Accept(t.Context())); Must(c.Read(make([]byte, 9))) != 1 {
			t.Error("the datagram is missing")
		}
		r.expect(ack)

		r.port = 9
		r.send(rawPacket{kind: request, options: unhex(thinRequest)})
		r.expectReset("09")
	})
}

func TestTheStackEchoesItsOwnCookies(t *testing.T) {
	for _, ccid := range []transport.CCID{transport.CCID3, transport.CCID2} {
		synctest.Test(t, func(t *testing.T) {
			n, a, b := simnet.Pair(1, wan)
			callee, caller := simconn.Endpoint(t, b, &transport.Config{MaxHalfOpen: 1}), simconn.Endpoint(t, a,
				&transport.Config{CCID: ccid})
			l := Must(callee.Listen(nil))
			// Fills the table.
			Must(n.Listen("192.0.2.3:1").WriteTo(unhex("0001 138c 05 00 0000 01 00 000000000001 3f444154"),
				b.LocalAddr()))
			time.Sleep(time.Second)
			var seen [][]byte
			n.SetLink(b, a, loseFirst(&seen))
			go flood(Must(caller.Dial(t.Context(), l.Addr().String(), nil)), 1400)
			server := Must(l.Accept(t.Context()))
			time.Sleep(300 * ms)
			if s := server.Stats(); s.Endpoint.Cookies != 2 || s.DatagramsReceived < 10 || s.RTT != 50*ms ||
				s.SendCCID != ccid || !s.AckVectors {
				t.Errorf("%+v", s)
			}
		})
	}
}

func TestTimeWaitAndRestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRawPeer(t, nil)
		Must(r.stack.Listen(nil))
		connect := func() {
			r.send(rawPacket{kind: request, options: unhex(thinRequest)})
			r.expect(response)
			r.send(rawPacket{kind: ack})
			r.expect(ack)
		}
		connect()

		// The peer restarts on the same ports, as in RFC 4340 §7.5.6.
		r.gss = 90_000
		r.send(rawPacket{kind: request, options: unhex(thinRequest)})
		r.expect(sync)
		r.send(rawPacket{kind: reset, word: unhex("04000000")})
		r.expect(sync)
		r.gss = 5002
		r.send(rawPacket{kind: reset, word: unhex("03000000")})
		r.expectSilence()

		r.gss = 5000 // an old copy of the first Request
		r.send(rawPacket{kind: request, options: unhex(thinRequest)})
		r.expectReset("03")
		r.gss = 90_002
		connect()
	})
}

func TestARestartedClientReplacesItsOldConnection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg := &transport.Config{ClientPort: 777}
		s := simconn.Connect(t, wan, cfg)
		time.Sleep(time.Second)
		reborn := s.Listen(s.A.LocalAddr().String())
		Check(t, s.A.Close())

		began := time.Now()
		Must(simconn.Endpoint(t, reborn, cfg).Dial(t.Context(), s.Listener.Addr().String(), nil))
		if _, err := readAll(s.Server); resetCode(err) != 4 || time.Since(began) > 1100*ms {
			t.Errorf("after %v the old connection has %v", time.Since(began), err)
		}
		Must(s.Listener.Accept(t.Context()))
	})
}

func TestResetsWithoutAConnection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRawPeer(t, &transport.Config{MaxConns: 1})
		Must(r.stack.Listen(nil))
		r.gsr = 0x123456abcdef
		r.send(rawPacket{kind: ack, short: true})
		if p := r.expect(reset); p.word[0] != 3 || p.seq != 0xabcdf0 || p.ack != 5001 {
			t.Errorf("%+v", p)
		}
		r.send(rawPacket{kind: reset, word: unhex("03000000")})
		r.send(rawPacket{kind: listen})
		r.expectSilence()

		r.send(rawPacket{kind: request})
		r.expect(response)
		r.port++
		r.send(rawPacket{kind: request})
		r.expectReset("0c 00 0fa0") // a Request, from UDP port 4000

		time.Sleep(time.Second)
		go func() {
			for range 3000 {
				r.send(rawPacket{kind: data})
			}
		}()
		for range 1024 {
			<-r.inbox
		}
		r.expectSilence()
	})
}

func TestInviteOpensTheServersFirewall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, a, b := simnet.Pair(1, wan)
		var sent [][]byte
		n.SetLink(b, a, loseFirst(&sent))
		n.SetLink(a, b, simnet.Link{Delay: wan.Delay, Filter: func(netio.Datagram) bool { return len(sent) > 0 }})
		cfg := &transport.Config{ClientPort: 777}
		caller, callee := simconn.Endpoint(t, a, cfg), simconn.Endpoint(t, b, cfg)

		began, dialed := time.Now(), make(chan net.Conn)
		go func() { dialed <- Must(caller.Dial(t.Context(), callee.Addr().String(), nil)) }()
		time.Sleep(100 * ms)
		Must(callee.Invite(t.Context(), caller.Addr().String(), nil))
		<-dialed
		n.SetLink(b, a, wan) // so that nothing more is added to sent
		// The second Listen draws a Request long before the client's own timer would.
		if want := unhex("138c 0309 05 00 0000 15 00 000000000000 3f444154"); time.Since(began) != 400*ms ||
			!bytes.Equal(sent[0], want) || !bytes.Equal(sent[1], want) {
			t.Errorf("open after %v, having sent %x", time.Since(began), sent)
		}
	})
}
