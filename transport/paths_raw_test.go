package transport_test

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

// These tests script the other end from the figures of RFC 9897, and from the layout
// of MP_EXP in docs/design/wire.md.

const (
	rawID       = "0a0b0c0d"
	rawKey      = "1112131415161718"
	rawCCID     = "20 04 01 03 22 04 01 03"
	rawIdentity = "2e 11 03 00" + rawID + "00" + rawKey
	rawHello    = "2e 08 0b 01 cafef00d"
)

// multipathPeer is a rawPeer with an open connection.
type multipathPeer struct {
	*rawPeer
	conn    *transport.Conn
	id, key []byte // the stack's
}

// option returns the value of the first Multipath option of a kind, or nil.
func (p rawPacket) option(kind byte) []byte {
	for _, b := range p.split() {
		if b[0] == 46 && b[2] == kind {
			return b[3:]
		}
	}
	return nil
}

// split returns the options that have a length.
func (p rawPacket) split() (options [][]byte) {
	for b := p.options; len(b) > 0; {
		if b[0] < 32 {
			b = b[1:]
		} else {
			options, b = append(options, b[:b[1]]), b[b[1]:]
		}
	}
	return options
}

// hexf is unhex with args in the places of %x.
func hexf(format string, args ...[]byte) []byte {
	for _, arg := range args {
		format = strings.Replace(format, "%x", hex.EncodeToString(arg), 1)
	}
	return unhex(format)
}

func mac160(key []byte, message ...[]byte) []byte {
	h := hmac.New(sha256.New, key)
	h.Write(slices.Concat(message...))
	return h.Sum(nil)[:20]
}

func (r *multipathPeer) ownMAC(message ...[]byte) []byte {
	return mac160(slices.Concat(unhex(rawKey), r.key), message...)
}

func (r *multipathPeer) stackMAC(message ...[]byte) []byte {
	return mac160(slices.Concat(r.key, unhex(rawKey)), message...)
}

func (r *multipathPeer) expectOptions(kind byte, want []byte) rawPacket {
	r.Helper()
	p := r.expect(kind)
	if !bytes.Contains(p.options, want) {
		r.Fatalf("the options are % x, want % x among them", p.options, want)
	}
	return p
}

func (r *multipathPeer) learn(p rawPacket) {
	r.Helper()
	key := p.option(3)
	if len(key) != 14 || key[0] != 0 || key[5] != 0 {
		r.Fatalf("MP_KEY is % x", key)
	}
	r.id, r.key = key[1:5], key[6:]
}

// settle skips what the stack sends within a round trip.
func (r *multipathPeer) settle() {
	for time.Sleep(25 * ms); len(r.inbox) > 0; {
		if p := <-r.inbox; p.dst == r.port {
			r.gsr = p.seq
		}
	}
}

// confirmsOf answers each Change in p with its first value.
func confirmsOf(p rawPacket) (confirms []byte) {
	for _, b := range p.split() {
		if b[0] == 32 || b[0] == 34 {
			value := b[3:4]
			if b[2] == 3 || b[2] == 5 { // the two that are not negotiable
				value = b[3:]
			}
			confirms = append(append(confirms, 67-b[0], byte(3+len(value)), b[2]), value...)
		}
	}
	return confirms
}

// callMultipath has the scripted peer call the stack.
func callMultipath(t *testing.T, hello string) *multipathPeer {
	r := &multipathPeer{rawPeer: newRawPeer(t,
		&transport.Config{Multipath: &transport.Multipath{Adaptation: 0x01020304}})}
	l := Must(r.stack.Listen(nil))
	// Versions 1 and 0.
	r.send(rawPacket{kind: request, options: unhex("22 05 0a 10 00" + rawCCID + rawIdentity + hello)})
	p := r.expectOptions(response, unhex("21 05 0a 00 00"))
	if r.learn(p); !bytes.Equal(p.option(11), unhex("01 01020304")) {
		t.Fatalf("the hello is % x", p.option(11))
	}
	r.send(rawPacket{kind: ack, options: confirmsOf(p)})
	r.settle()
	r.conn = Must(l.Accept(t.Context()))
	Check(t, l.Close()) // a join needs none
	return r
}

// answerMultipath has the stack call the scripted peer.
func answerMultipath(t *testing.T) *multipathPeer {
	r := &multipathPeer{rawPeer: newRawPeer(t, &transport.Config{Multipath: &transport.Multipath{}})}
	wait := r.dial(nil)
	p := r.expectOptions(request, unhex("22 04 0a 00"))
	r.learn(p)
	r.send(rawPacket{kind: response, options: append(confirmsOf(p), unhex(rawIdentity)...)})
	r.expect(ack)
	r.send(rawPacket{kind: ack})
	r.settle()
	r.conn = Must(wait())
	return r
}

// join starts a subflow from another DCCP port, and returns it with the server's nonce.
func (r *multipathPeer) join(addressID byte) (_ *multipathPeer, confirms, nonce []byte) {
	r.Helper()
	raw := *r.rawPeer
	raw.port += uint16(addressID)
	sub := &multipathPeer{&raw, r.conn, r.id, r.key}
	sub.send(rawPacket{kind: request,
		options: hexf("22 04 0a 00"+rawCCID+"2e 0c 01 %x %x aabbccdd", []byte{addressID}, r.id)})
	p := sub.expectOptions(response, unhex("21 05 0a 00 00"))
	nonce = p.option(1)[5:]
	if want := hexf("2e 0c 01 00"+rawID+"%x 2e 17 05 %x", nonce,
		r.stackMAC(nonce, unhex("aabbccdd"))); !bytes.Contains(p.options, want) {
		r.Fatalf("the options are % x, want % x among them", p.options, want)
	}
	return sub, confirmsOf(p), nonce
}

func (r *multipathPeer) joined(addressID byte) (_ *multipathPeer, nonce []byte) {
	r.Helper()
	sub, confirms, nonce := r.join(addressID)
	sub.send(rawPacket{kind: ack, options: hexf("%x 2e 17 05 %x", confirms, r.ownMAC(unhex("aabbccdd"), nonce))})
	sub.expect(ack)
	sub.settle()
	return sub, nonce
}

func (r *multipathPeer) expectState(rejected uint64, states ...transport.PathState) {
	r.Helper()
	var got []transport.PathState
	for _, p := range r.conn.Paths().List() {
		got = append(got, p.State)
	}
	if n := r.conn.Stats().PathRejected; n != rejected || !slices.Equal(got, states) {
		r.Fatalf("%d rejected with the paths %v, want %d and %v", n, got, rejected, states)
	}
}

const primary, standby = transport.PathPrimary, transport.PathStandby

func TestMultipathOnTheWire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := callMultipath(t, "")
		var numbers [2]uint64
		for i := range numbers {
			Must(r.conn.Write([]byte("x")))
			time.Sleep(15 * ms)
			p := <-r.inbox
			for _, b := range p.option(4) {
				numbers[i] = numbers[i]<<8 | uint64(b)
			}
			r.gsr = p.seq
			r.send(rawPacket{kind: ack, options: unhex("26 03 00")})
		}
		if numbers[0] == 0 || numbers[1] != numbers[0]+1 {
			t.Errorf("MP_SEQ went %d", numbers)
		}
		r.send(rawPacket{kind: ack, options: unhex("2e 0c 06 03 0000004d 00000000")})
		if r.settle(); r.conn.Paths().List()[0].PeerRTT != 77*ms {
			t.Errorf("after MP_RTT: %+v", r.conn.Paths().List())
		}

		// A peer that knows only the RFC hears that a new subflow is a standby.
		sub, confirms, nonce := r.join(1)
		r.expectState(0, primary)
		sub.send(rawPacket{kind: ack, options: hexf("%x 2e 17 05 %x", confirms, r.ownMAC(unhex("aabbccdd"), nonce))})
		seq := sub.expectOptions(ack, unhex("2e 04 09 01")).option(4)
		sub.expectOptions(sync, unhex("2e 0c 06 03 00000014 00000000")) // the probe of a silent path has MP_RTT
		sub.send(rawPacket{kind: syncAck})
		sub.expectOptions(ack, hexf("2e 09 04 %x 2e 04 09 01", seq)) // unconfirmed, it comes again unchanged
		sub.send(rawPacket{kind: ack, options: hexf("2e 10 00 2e 09 04 %x 2e 04 09 01", seq)})
		sub.settle()
		sub.expectSilence()
		r.expectState(0, primary, standby)

		// Without MP_CLOSE, a Close ends one subflow.
		r.send(rawPacket{kind: closing})
		r.expectReset("01")
		seq = sub.expectOptions(ack, unhex("2e 04 09 03")).option(4)
		sub.send(rawPacket{kind: ack, options: hexf("2e 10 00 2e 09 04 %x 2e 04 09 03", seq)})
		sub.settle()
		r.expectState(0, primary)

		go r.conn.Close()
		sub.expectOptions(closeReq, unhex("2e 0b 0a"+rawKey))
		sub.send(rawPacket{kind: closing, options: hexf("2e 0b 0a %x", r.key)})
		sub.expectReset("01")
	})
}

func TestFastClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := callMultipath(t, rawHello)
		r.joined(1)
		r.conn.Abort()
		for range 2 {
			if p := r.expectOptions(reset, unhex("2e 0b 02"+rawKey)); p.word[0] != 13 {
				t.Errorf("Reset %d", p.word[0])
			}
		}
	})
	synctest.Test(t, func(t *testing.T) {
		r := callMultipath(t, rawHello)
		forged, _ := r.joined(1)
		genuine, _ := r.joined(2)
		forged.send(rawPacket{kind: reset, word: unhex("0d000000"), options: unhex("2e 0b 02" + rawKey)})
		r.expectSilence()
		r.expectState(1, primary, standby)
		genuine.send(rawPacket{kind: reset, word: unhex("0d000000"), options: hexf("2e 0b 02 %x", r.key)})
		r.expectReset("0d")
		if _, err := readAll(r.conn); err == nil {
			t.Error("the connection ended in order")
		}
	})
}

func TestOffersThatFallBack(t *testing.T) {
	for name, options := range map[string]string{
		"another version":  "22 04 0a 10" + rawIdentity,
		"no key":           "22 04 0a 00",
		"another key type": "22 04 0a 00 2e 11 03 00" + rawID + "07" + rawKey,
		"a short key":      "22 04 0a 00 2e 0b 03 00" + rawID + "00 1112",
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := &multipathPeer{rawPeer: newRawPeer(t, &transport.Config{Multipath: &transport.Multipath{}})}
				Must(r.stack.Listen(nil))
				r.send(rawPacket{kind: request, options: unhex(rawCCID + options + "0000000000000000")})
				if p := r.expectOptions(response, unhex("21 03 0a")); p.option(3) != nil {
					t.Errorf("the Response has a key: % x", p.options)
				}
			})
		})
	}
}

func TestForgedJoins(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := callMultipath(t, rawHello)
		if got := r.conn.Handshake().Adaptation; got != 0xcafef00d {
			t.Errorf("the adaptation indication is %#x", got)
		}
		_, old := r.joined(1)
		for i, proof := range [][]byte{nil, hexf("2e 17 05 %x", make([]byte, 20)),
			hexf("2e 17 05 %x", r.ownMAC(unhex("aabbccdd"), old))} {
			sub, confirms, _ := r.join(2)
			sub.send(rawPacket{kind: dataAck, options: append(confirms, proof...), data: []byte("forged")})
			sub.expectReset("05")
			r.expectState(uint64(i+1), primary, standby)
		}
		if n := r.conn.Stats().DatagramsReceived; n != 0 {
			t.Errorf("%d datagrams were delivered", n)
		}

		stranger := *r.rawPeer
		stranger.port = 999
		stranger.send(rawPacket{kind: request, options: unhex("22 04 0a 00 2e 0c 01 02 00000000 aabbccdd")})
		stranger.expectReset("03")
		stranger.send(rawPacket{kind: request, options: hexf("2e 0c 01 02 %x aabbccdd", r.id)}) // without the feature
		stranger.expectReset("05")
		if n := r.conn.Stats().Endpoint.Refused; n != 2 {
			t.Errorf("%d Requests were refused", n)
		}

		// Replayed Requests neither show as paths nor keep the real client out.
		for id := range byte(30) {
			r.join(10 + id)
			r.settle()
		}
		for id := range byte(6) {
			sub, confirms, nonce := r.join(50 + id)
			r.settle()
			sub.send(rawPacket{kind: ack,
				options: hexf("%x 2e 17 05 %x", confirms, r.ownMAC(unhex("aabbccdd"), nonce))})
			r.settle()
		}
		time.Sleep(3 * time.Second)
		r.settle()
		r.expectState(4+30, primary, standby, standby, standby, standby, standby, standby, standby)
		// A ninth address.
		stranger.send(rawPacket{kind: request, options: hexf("22 04 0a 00 2e 0c 01 63 %x aabbccdd", r.id)})
		stranger.expectReset("09")
	})
}

func TestForgedAndReplayedRequests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := callMultipath(t, rawHello)
		// sealed is a request as this project sends it. nonces are the subflow's.
		sealed := func(seq byte, request string, nonces []byte) []byte {
			o, number := unhex(request), []byte{0, 0, 0, 0, 0, seq}
			b := hexf("2e 09 04 %x 2e %x %x", number, []byte{byte(2 + len(o))}, o)
			if o[0] == 8 {
				b = hexf("%x 2e 17 05 %x", b, r.ownMAC(o[1:]))
			}
			return hexf("%x 2e 18 0b 02 %x", b, r.ownMAC([]byte("dccpmedia path request"), number, nonces, o))
		}
		ask := func(on *multipathPeer, options []byte, cause string) {
			t.Helper()
			on.send(rawPacket{kind: ack, options: options})
			list := append([]byte{0}, options[:9+options[10]]...)
			on.expectOptions(ack, hexf("2e %x %x 2e 1a 0b 03"+cause+"%x", []byte{byte(2 + len(list))}, list,
				r.stackMAC([]byte("dccpmedia path verdict"), unhex(cause), list)))
		}
		first := make([]byte, 8)
		ask(r, sealed(1, "08 00 01010101", first), "00a0") // the last address
		sub, nonce := r.joined(1)
		second := hexf("aabbccdd %x", nonce)
		ask(r, sealed(2, "08 00 02020202", first), "00a2") // the source address
		ask(r, sealed(3, "08 09 03030303", first), "0000") // no such address
		r.expectState(0, primary, standby)

		promotion := sealed(4, "09 03", second)
		ask(sub, promotion, "0000")
		ask(sub, promotion, "0000")
		r.expectState(1, standby, primary)
		ask(r, sealed(5, "09 03", first), "0000")

		renumbered, removal := slices.Clone(promotion), sealed(9, "08 00 04040404", second)
		renumbered[8] = 9
		badMAC := slices.Clone(removal)
		badMAC[25]++
		for i, options := range [][]byte{
			promotion,                 // an old one
			renumbered,                // with a new number
			sealed(9, "09 03", first), // from another subflow
			sealed(9, "09 03", second)[:13],
			sealed(9, "09 03", second)[9:],
			removal[:len(removal)-24],
			badMAC,
			unhex("2e 10 00 2e 09 04 000000000001 2e 04 09 01"), // a confirmation without a verdict
			unhex("2e 05 08 00 00"),
		} {
			sub.send(rawPacket{kind: ack, options: options})
			sub.expectSilence()
			r.expectState(uint64(2+i), primary, standby)
		}
	})
}

func TestAdvertisementsCannotAimTraffic(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := answerMultipath(t)
		var seq byte
		advertise := func(id byte, addr netip.Addr, confirmed bool) {
			t.Helper()
			seq++
			value := hexf("%x 05050505 %x", []byte{id}, addr.AsSlice())
			request := hexf("2e 09 04 0000000000%x 2e %x 07 %x", []byte{seq}, []byte{byte(3 + len(value))}, value)
			r.send(rawPacket{kind: ack, options: hexf("%x 2e 17 05 %x", request, r.ownMAC(value, []byte{0, 0}))})
			if confirmed {
				r.expectOptions(ack, hexf("2e %x 00 %x", []byte{byte(3 + len(request))}, request))
			} else {
				r.expectSilence()
			}
		}
		for _, addr := range []string{"224.0.0.1", "255.255.255.255", "0.0.0.0", "127.0.0.1", "169.254.0.1",
			"ff02::1", "::ffff:224.0.0.1"} {
			advertise(1, ip(addr), true)
			r.expectState(0, primary)
		}
		victim := ip("203.0.113.9")
		advertise(0, victim, false) // that Address ID is taken

		var packets int
		watched := dead
		watched.Filter = func(d netio.Datagram) bool {
			if packets++; decodeRaw(d).kind != request && decodeRaw(d).kind != reset || len(d.Data) > 120 {
				t.Errorf("the third party got % x", d.Data)
			}
			return false
		}
		r.network.Join(b1, victim, watched)
		for range 40 {
			advertise(1, victim, true)
			time.Sleep(3 * time.Second)
		}
		if r.expectState(1, primary); packets == 0 || packets > 8*5 {
			t.Errorf("the third party got %d packets", packets)
		}
	})
}

func TestAClientChecksTheServersProof(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := answerMultipath(t)
		r.stackSocket.SetAddresses(b1, b2)
		result := make(chan error)
		go func() { result <- r.conn.Paths().Add(t.Context(), b2) }()
		time.Sleep(ms)
		p := <-r.inbox
		if join := p.option(1); p.kind != request || len(join) != 9 || join[0] != 1 ||
			!bytes.Equal(join[1:5], unhex(rawID)) {
			t.Fatalf("got %+v, want a join", p)
		}
		r.theirs, r.gsr, r.to = p.src, p.seq, b2
		r.send(rawPacket{kind: response,
			options: hexf("%x 2e 0c 01 00 %x aabbccdd 2e 17 05 %x", confirmsOf(p), r.id, make([]byte, 20))})
		if r.expectReset("05"); <-result == nil {
			t.Error("the address was added")
		}
		r.expectState(1, primary)
	})
}

// FuzzMultipathOptions gives each end options from a peer that may know the keys.
func FuzzMultipathOptions(f *testing.F) {
	for _, seed := range []string{
		"07 01 05050505 cb007109", "07 01 05050505 20010db8000000000000000000000001 1388", "08 00 01010101", "09 00", "01 01 00000000 00000000",
		"00 2e 09 04 000000000001 2e 04 09 01", "03 00 00000001 ff 00", "0b 03", "0b 04 0000", "0b 05 0000 000000000001 26 03 00", "06 03 ffffffff 00000000", "0a", "",
	} {
		f.Add(ack, unhex(seed), unhex("2e 04 09 03"))
	}
	f.Fuzz(func(t *testing.T, kind byte, value, more []byte) {
		value, more = value[:min(len(value), 253)], more[:min(len(more), 500)]
		for _, connect := range []func(*testing.T) *multipathPeer{answerMultipath,
			func(t *testing.T) *multipathPeer { return callMultipath(t, "") }} {
			synctest.Test(t, func(t *testing.T) {
				r := connect(t)
				message := slices.Clone(value[min(1, len(value)):])
				if len(message)%4 == 1 && value[0] == 7 {
					message = append(message, 0, 0)
				}
				p := rawPacket{kind: kind % listen,
					options: hexf("2e 09 04 000000000001 2e %x %x 2e 17 05 %x %x", []byte{byte(2 + len(value))},
						value, r.ownMAC(message), more)}
				if p.kind == reset {
					p.word = unhex("03000000")
				}
				r.send(p)
				r.port++
				r.send(p)
				if time.Sleep(time.Minute); r.conn.Stats().Endpoint.Conns != 0 {
					t.Errorf("the connection outlived its timeout: %+v", r.conn.Paths().List())
				}
			})
		}
	})
}
