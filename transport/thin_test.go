package transport_test

import (
	"bytes"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

// The figures of the Thin draft's §5.1 and §5.2, with option 195 as its text has it.
const (
	thinRequest  = "01 20 04 01 03 01 22 04 01 03 01 c3 02 00 00 00"
	thinResponse = "23 04 01 03 21 04 01 03 01 c3 02 00"
	thinFeedback = "2b 04 0000 00 00 c2 06 00100000 00 00 c0 06 ffffffff"
)

var thin = &transport.Config{CCID: transport.CCID3Thin}

// thinServer opens a connection from a thin script to the stack.
func thinServer(t *testing.T, cfg *transport.Config) (*rawPeer, *transport.Conn) {
	r := newRawPeer(t, cfg)
	l := Must(r.stack.Listen(nil))
	r.send(rawPacket{kind: request, options: unhex(thinRequest)})
	r.expectExactly(response, thinResponse)
	r.send(rawPacket{kind: ack})
	r.expectExactly(ack, "")
	return r, Must(l.Accept(t.Context()))
}

// thinClient opens one from the stack to a thin script.
func thinClient(t *testing.T) (*rawPeer, *transport.Conn) {
	r := newRawPeer(t, nil)
	dialed := r.dial(&transport.Config{CCID: transport.CCID3Thin, RequestData: []byte("left out"), DataChecksum: true})
	if p := r.expectExactly(request, thinRequest); len(p.data) > 0 {
		t.Fatal("the Request has data")
	}
	r.send(rawPacket{kind: response, options: unhex(thinResponse)})
	r.expectExactly(ack, "")
	c := Must(dialed())
	Must(c.Write([]byte("early")))
	r.expectSilence() // there is no DataAck to send it in
	r.send(rawPacket{kind: ack})
	r.expectExactly(data, "")
	return r, c
}

func TestThinConnection(t *testing.T) {
	for name, open := range map[string]func(*testing.T) (*rawPeer, *transport.Conn){
		"any server":  func(t *testing.T) (*rawPeer, *transport.Conn) { return thinServer(t, nil) },
		"thin server": func(t *testing.T) (*rawPeer, *transport.Conn) { return thinServer(t, thin) },
		"client":      thinClient,
	} {
		synctest.Test(t, func(t *testing.T) {
			r, c := open(t)
			for _, short := range []bool{true, false} {
				r.send(rawPacket{kind: data, short: short, data: []byte("in")})
				if p := r.expect(ack); !regexp.MustCompile("^2b04.{4}0000c206.{8}0000c006ffffffff$").MatchString(fmt.Sprintf("%x", p.options)) {
					t.Errorf("%s: feedback % x", name, p.options)
				}
				Must(c.Read(make([]byte, 2)))
				Must(c.Write([]byte("out")))
				r.expectExactly(data, "")
				r.send(rawPacket{kind: ack, short: short, options: unhex(thinFeedback)})
			}
			r.send(rawPacket{kind: sync})
			r.expectExactly(syncAck, "")
			if s := c.Stats(); s.SendCCID != transport.CCID3Thin || s.AckVectors {
				t.Errorf("%s: %+v", name, s)
			}
			go c.Close()
			r.expectExactly(closing, "") // from a server too
			r.send(rawPacket{kind: reset, word: unhex("01000000")})
		})
	}
}

func TestThinViolations(t *testing.T) {
	for name, p := range map[string]rawPacket{
		"DataAck":           {kind: dataAck},
		"CloseReq":          {kind: closeReq},
		"partial coverage":  {kind: data, csCov: 1},
		"ECN":               {kind: data, ecn: netio.ECT0},
		"NDP Count":         {kind: data, options: unhex("25 03 01")},
		"Data Checksum":     {kind: data, options: unhex("2c 06 00000000")},
		"Timestamp":         {kind: ack, options: unhex("29 06 00000000")},
		"Timestamp Echo":    {kind: ack, options: unhex("2a 06 00000000")},
		"Slow Receiver":     {kind: ack, options: unhex("02")},
		"Ack Vector":        {kind: ack, options: unhex("26 03 00")},
		"Data Dropped":      {kind: ack, options: unhex("28 03 a0")},
		"Init Cookie":       {kind: ack, options: unhex("24 03 00")},
		"negotiation":       {kind: ack, options: unhex("20 09 03 000000000400")},
		"Loss Intervals":    {kind: ack, options: unhex(thinFeedback + "c1 0c 00 000001 000000 000000")},
		"feedback's order":  {kind: ack, options: unhex("2b 04 0000 00 00 c0 06 ffffffff 00 00 c2 06 00000000")},
		"options on Close":  {kind: closing, options: unhex("2b 04 0000")},
		"options on Sync":   {kind: sync, options: unhex("2b 04 0000")},
		"options on answer": {kind: syncAck, options: unhex("2b 04 0000")},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				server, _ := thinServer(t, nil)
				client, _ := thinClient(t)
				for _, r := range []*rawPeer{server, client} {
					for r.send(p); ; {
						if next := <-r.inbox; next.kind == reset {
							if !bytes.Equal(next.word, unhex("c3 000000")) || len(next.options) > 0 {
								t.Errorf("reset with %+v", next)
							}
							break
						}
					}
				}
			})
		})
	}
}

func TestThinHandshakeViolations(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, p := range []rawPacket{{options: unhex(thinRequest), data: []byte{1}},
			{options: unhex(thinRequest + "29 06 00000000")}} {
			r := newRawPeer(t, nil)
			Must(r.stack.Listen(nil))
			r.send(p)
			r.expectReset("c3")
		}
		for _, c := range []struct {
			response rawPacket
			reset    string
		}{
			{rawPacket{options: unhex(thinResponse), data: []byte{1}}, "c3"},
			{rawPacket{options: unhex(thinResponse + "24 03 07")}, "c3"},
			{rawPacket{options: unhex("23 05 01 03 03 21 05 01 03 03")}, "05 c3"}, // as Linux answers
		} {
			r := newRawPeer(t, nil)
			dialed := r.dial(thin)
			r.expect(request)
			c.response.kind = response
			r.send(c.response)
			r.expectReset(c.reset)
			if _, err := dialed(); err == nil || !strings.Contains(err.Error(), "Thin") {
				t.Errorf("Dial: %v", err)
			}
		}
	})
}

// §5.3 and §5.4.
func TestThinServerAndFatClient(t *testing.T) {
	for _, c := range []struct{ request, data, response, reset string }{
		{"", "", "01 20 04 01 03 01 22 04 01 03 01 c3 02 00 00 00", ""},
		{"20 06 01 01 02 03 22 04 01 03 20 09 03 000000000400 29 06 00000000", "07",
			"28 03 80 21 05 01 03 03 23 05 01 03 03 01 c3 02", ""},
		{"01 20 04 04 01 00 00 00", "", "23 05 04 01 01 01 20 04 01 03 01 22 04 01 03 01 c3 02 00 00", ""},
		{"20 04 01 02", "", "", "05"},
		{"01 29 06 00000000", "", "", "05"},
		{"01 22 04 06 01", "", "", "06"},
	} {
		for _, agrees := range []bool{true, false} {
			synctest.Test(t, func(t *testing.T) {
				r := newRawPeer(t, thin)
				Must(r.stack.Listen(nil))
				if r.send(rawPacket{kind: request, options: unhex(c.request), data: unhex(c.data)}); c.reset != "" {
					r.expectReset(c.reset)
					return
				}
				r.expectExactly(response, c.response)
				if confirms := "23 04 01 03 21 04 01 03"; agrees {
					r.send(rawPacket{kind: ack, options: unhex(confirms + "c3 02")})
					r.expectExactly(ack, "")
				} else {
					r.send(rawPacket{kind: ack, options: unhex(confirms)})
					r.expectReset("c3")
				}
			})
		}
	}
}

func TestFatClientAndThinServer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRawPeer(t, nil)
		dialed := r.dial(nil)
		r.expect(request)
		r.send(rawPacket{kind: response, options: unhex("01 20 04 01 03 01 22 04 01 03 01 c3 02")})
		r.expectExactly(ack, "21 06 01 03 03 f8 23 06 01 03 03 f8 c3 02 00 00")
		r.send(rawPacket{kind: ack})
		Must(Must(dialed()).Write([]byte("out")))
		r.expectExactly(data, "")
	})
}
