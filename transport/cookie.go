package transport

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport/internal/core"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// When the table of half-open connections is full, a listener keeps nothing and puts
// the Request into an Init Cookie (RFC 4340 §8.1.4). When that comes back, it plays
// the Request again and so arrives at the same state. A cookie is:
//
//	time (8)   the Request's number (6) and size (2)   its options   MAC (16)
//
// Linux does not echo cookies and Thin forbids them, so they are the last resort.
const (
	cookieFields = 16
	cookieMAC    = 16
)

// sign returns a MAC of data that holds only for one 6-tuple and listener.
func (l *Listener) sign(key tuple, data []byte) []byte {
	mac := hmac.New(sha256.New, l.secret[:])
	remote, local := key.Remote.Addr().As16(), key.Local.As16()
	mac.Write(remote[:])
	mac.Write(local[:])
	mac.Write(binary.BigEndian.AppendUint32(nil, uint32(key.Remote.Port())<<16|uint32(key.remotePort)))
	mac.Write(data)
	return mac.Sum(nil)[:cookieMAC]
}

// replay returns the flow of a cookie's Request at the cookie's time, and its answer.
func (l *Listener) replay(key tuple, cookie []byte, cfg core.Config) (*core.Flow, []byte) {
	at := l.endpoint.began.Add(time.Duration(wire.Uint(cookie[:8])))
	request := &wire.Packet{Seq: wire.Seq(wire.Uint(cookie[8:14])), Service: cfg.Service,
		Options: cookie[cookieFields : len(cookie)-cookieMAC]}
	cfg.Cookie = wire.Options{}.Add(wire.OptInitCookie, cookie...)
	cfg.Payload = nil
	cfg.Credit = 3 * (int(wire.Uint(cookie[14:16])) - request.Len())
	// A repeated Request gets the next number, as if the server had kept count.
	cfg.ISS = request.Seq.Add(int64(wire.Uint(l.sign(key, nil)[:6])))

	flow := core.NewServer(at, cfg, request)
	flow.Receive(at, request, netio.NotECT, core.Plenty)
	answer, _ := flow.AppendControl(at, nil)
	return flow, answer
}

// answerWithCookie returns the answer to a Request, or nil if it cannot have a cookie.
func (l *Listener) answerWithCookie(now time.Time, key tuple, request *wire.Packet) []byte {
	cookie := wire.AppendUint(nil, uint64(now.Sub(l.endpoint.began)), 8)
	cookie = wire.AppendUint(wire.AppendUint(cookie, uint64(request.Seq), 6), uint64(request.Len()), 2)
	for o := range request.Options.All() {
		if o.Type != wire.OptPadding {
			cookie = wire.Options(cookie).Add(o.Type, o.Data...)
		}
	}
	cookie = append(cookie, l.sign(key, cookie)...)
	if len(cookie) > wire.MaxOptionData || l.cfg.CCID == CCID3Thin || core.IsThin(request) {
		return nil
	}
	if _, answer := l.replay(key, cookie, l.endpoint.flowConfig(key, l.cfg)); len(answer) <= 3*request.Len() {
		return answer
	}
	return nil
}

// admitCookie returns the connection for a packet with a cookie, or nil if that is
// forged or stale.
func (l *Listener) admitCookie(now time.Time, key tuple, cookie []byte) *Conn {
	signed := len(cookie) - cookieMAC
	if signed < cookieFields || !hmac.Equal(cookie[signed:], l.sign(key, cookie[:signed])) ||
		now.Sub(l.endpoint.began)-time.Duration(wire.Uint(cookie[:8])) > l.cfg.Timeout {
		return nil
	}
	c, cfg := l.newConn(key)
	flow, _ := l.replay(key, cookie, cfg)
	c.start(flow)
	return c
}
