package transport_test

import (
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

const cookieTimeout = 7 * time.Second

// getCookie fills a listener's table of half-open connections, and has the peer call it.
func getCookie(t *testing.T) (_ *rawPeer, cookie []byte) {
	r := newRawPeer(t, &transport.Config{MaxHalfOpen: 1, Timeout: cookieTimeout})
	Must(r.stack.Listen(nil))
	time.Sleep(time.Minute) // a cookie's age must not be mistaken for the listener's
	var p rawPacket
	for _, port := range []uint16{1, 2} {
		r.port = port
		r.send(rawPacket{kind: request, options: append(unhex(askCCID3), make([]byte, 24)...)})
		p = r.expect(response)
	}
	if p.options[0] != 36 {
		t.Fatalf("the Response has no Init Cookie: %+v", p)
	}
	return r, p.options[:p.options[1]]
}

// returnCookie wants the handshake to finish, or else Reset 10, Bad Init Cookie (RFC 4340 §8.1.4).
func (r *rawPeer) returnCookie(cookie []byte, valid bool) {
	r.Helper()
	r.send(rawPacket{kind: ack, options: cookie})
	if valid {
		r.expect(ack)
	} else {
		r.expectReset("0a")
	}
}

func TestAnInitCookieLastsAsLongAsAHandshakeMay(t *testing.T) {
	for wait, valid := range map[time.Duration]bool{
		cookieTimeout - 100*ms: true,
		cookieTimeout + 100*ms: false,
		24 * time.Hour:         false,
	} {
		synctest.Test(t, func(t *testing.T) {
			r, cookie := getCookie(t)
			for time.Sleep(wait); len(r.inbox) > 0; {
				<-r.inbox // the Reset of the connection that filled the table
			}
			r.returnCookie(cookie, valid)
		})
	}
}

func TestAnInitCookieHoldsOnlyWhereItWasSent(t *testing.T) {
	for name, move := range map[string]func(*rawPeer){
		"client's address": func(r *rawPeer) {
			other := netip.MustParseAddr("192.0.2.77")
			r.network.Join(other, r.to, simnet.Link{Delay: 10 * ms})
			r.socket.SetAddresses(other)
		},
		"server's address": func(r *rawPeer) {
			other := netip.MustParseAddr("192.0.2.78")
			r.network.Join(netio.AddrPort(r.socket.LocalAddr()).Addr(), other, simnet.Link{Delay: 10 * ms})
			r.stackSocket.SetAddresses(r.to, other)
			r.to = other
		},
		"UDP port":  func(r *rawPeer) { r.socket.Rebind() },
		"DCCP port": func(r *rawPeer) { r.port++ },
	} {
		t.Run("another "+name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r, cookie := getCookie(t)
				move(r)
				r.returnCookie(cookie, false)
			})
		})
	}
}
