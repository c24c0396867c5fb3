package core

import (
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

func TestRequestIsRepeatedAndThenAborted(t *testing.T) {
	s := client(t, testConfig())
	s.expectOptions(s.expect(wire.Request), 1, 32, 4, 1, 3)
	for i, gap := range []time.Duration{1, 2, 4, 8, 16} {
		if p := s.expectAfter(gap*time.Second, wire.Request); p.Seq != wire.Seq(1001+i) || p.Service != 7 {
			t.Fatalf("repeat %d is %v", i, &p)
		}
	}
	if p := s.expectAfter(time.Second, wire.Reset); p.Reset.Code != wire.ResetAborted || p.Ack != 0 ||
		!s.End().TimedOut {
		t.Errorf("gave up with %v and %+v", &p, s.End())
	}
}

func TestPartOpen(t *testing.T) {
	s := client(t, testConfig())
	cookie, change, confirm := []byte{36, 5, 9, 8, 7}, []byte{32, 4, 4, 1}, []byte{35, 6, 4, 1, 0, 1}
	stamp := []byte{41, 6, 1, 2, 3, 4}
	options := append(append(append(agree(s.expect(wire.Request)), cookie...), change...), stamp...)
	s.send(wire.Packet{Type: wire.Response, Options: options})
	ack := s.expect(wire.Ack)
	s.expectOptions(ack, 42, 6, 1, 2, 3, 4)

	if s.write(s.MaxDatagram()) || !s.write(100) {
		t.Fatal("want a datagram only where the cookie fits beside it")
	}
	for _, p := range []wire.Packet{ack, s.expect(wire.DataAck), s.expectAfter(200*time.Millisecond, wire.Ack)} {
		s.expectOptions(p, cookie...)
		s.expectOptions(p, confirm...)
	}
	s.expectAfter(400*time.Millisecond, wire.Ack)
	s.expect(wire.Sync)

	s.send(wire.Packet{Type: wire.Sync})
	s.expect(wire.SyncAck)
	s.expectState(PartOpen)
	s.send(wire.Packet{Type: wire.SyncAck})
	s.expectState(Open)
}

func TestServerAnswersEachRequestAndNeverRepeats(t *testing.T) {
	s := server(t, testConfig(), askCCID3)
	s.expectAck(wire.Response, 5000)
	s.wait(10 * time.Second)
	s.expectSilence()
	s.send(wire.Packet{Type: wire.Request, Options: askCCID3})
	response := s.expect(wire.Response)
	s.expectOptions(response, 35, 5, 1, 3, 3)
	if response.Seq != 1001 || response.Ack != 5001 {
		t.Errorf("the second Response is %v", &response)
	}
	if s.send(wire.Packet{Type: wire.Data, Data: []byte{1}}) {
		t.Error("Data was delivered in RESPOND")
	}
	s.expectAck(wire.Sync, 5002)
	if !s.send(wire.Packet{Type: wire.DataAck, Options: agree(response), Data: []byte{1}}) || s.State() != Open {
		t.Error("a DataAck did not open the connection")
	}
}

func TestUnconfirmedClientGetsThreeTimesItsBytes(t *testing.T) {
	for _, options := range []wire.Options{nil, askCCID3, {41, 6, 0, 0, 0, 1}} {
		s := server(t, testConfig(), options)
		s.wait(time.Minute)
		sent := 0
		for _, p := range s.out {
			sent += p.Len()
		}
		if received := (&wire.Packet{Options: options}).Len(); sent == 0 || sent > 3*received {
			t.Errorf("%d bytes in answer to %d", sent, received)
		}
	}
}

func TestServerInsistsOnItsCCID(t *testing.T) {
	s := server(t, testConfig(), nil)
	s.expectOptions(s.expect(wire.Response), 1, 32, 4, 1, 3)

	s = server(t, testConfig(), wire.Options{1, 32, 4, 1, 9})
	s.expectReset(wire.ResetMandatoryError, 32, 1, 9)
	s = server(t, testConfig(), wire.Options{32, 4, 1, 9})
	s.expectReset(wire.ResetOptionError, 32, 1, 9)
}

func TestBlindToECN(t *testing.T) {
	cfg := testConfig()
	cfg.ECN = false
	s := client(t, cfg)
	s.expectOptions(s.expect(wire.Request), 1, 32, 4, 4, 1)
}

// The third example of RFC 4340 §7.5.6, from both sides.
func TestRestartMeetsAnOpenConnection(t *testing.T) {
	s := client(t, testConfig())
	s.expect(wire.Request)
	s.send(wire.Packet{Type: wire.Sync, Seq: 11})
	if p := s.expect(wire.Reset); p.Ack != 11 || p.Seq != 1001 || p.Reset.Code != wire.ResetPacketError {
		t.Errorf("answered with %v", &p)
	}
	s.expectAfter(time.Second, wire.Request)

	s = openServer(t)
	s.send(wire.Packet{Type: wire.Request, Seq: 400})
	s.expectAck(wire.Sync, 400)
	s.expectState(Open)
}

// RFC 4340 §8.1.2.
func TestARepeatedRequestCannotChangeItsService(t *testing.T) {
	s := server(t, testConfig(), askCCID3)
	s.expect(wire.Response)
	s.Receive(s.now, &wire.Packet{Type: wire.Request, Seq: 5001, Service: 8}, netio.NotECT, Plenty)
	s.poll()
	if p := s.expect(wire.Reset); p.Reset.Code != 8 || p.Ack != 5001 {
		t.Errorf("answered with %v", &p)
	}
}
