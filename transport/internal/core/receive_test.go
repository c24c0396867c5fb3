package core

import (
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid/ccid2"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// The rows of RFC 4340 §7.5.3. GSR is 5101 and GSS 1002, and the peer's window
// is 100 wide: 5077 to 5176.
func TestSequenceValidity(t *testing.T) {
	const none = wire.Type(99)
	for _, c := range []struct {
		packet  wire.Packet
		valid   bool
		reply   wire.Type
		replyTo wire.Seq
	}{
		{wire.Packet{Type: wire.Ack, Seq: 5077}, true, none, 0},
		{wire.Packet{Type: wire.Ack, Seq: 5076}, false, wire.Sync, 5076},
		{wire.Packet{Type: wire.Ack, Seq: 5176}, true, none, 0},
		{wire.Packet{Type: wire.Data, Seq: 5177}, false, wire.Sync, 5177},
		{wire.Packet{Type: wire.Ack, Seq: 5102, Ack: 1003}, false, wire.Sync, 5102},
		{wire.Packet{Type: wire.Ack, Seq: 5102, Ack: 999}, false, wire.Sync, 5102},
		{wire.Packet{Type: wire.Close, Seq: 5100}, false, wire.Sync, 5100},
		{wire.Packet{Type: wire.Close, Seq: 5102, Ack: 1000}, false, wire.Sync, 5102},
		{wire.Packet{Type: wire.Reset, Seq: 5100}, false, wire.Sync, 5101},
		{wire.Packet{Type: wire.Reset, Seq: 9999}, false, wire.Sync, 5101},
		{wire.Packet{Type: wire.Sync, Seq: 5090}, true, wire.SyncAck, 5090},
		{wire.Packet{Type: wire.Sync, Seq: 5076}, false, none, 0},
		{wire.Packet{Type: wire.Sync, Seq: 9999}, false, none, 0},
		{wire.Packet{Type: wire.Sync, Seq: 5102, Ack: 1e6}, false, none, 0},
		{wire.Packet{Type: wire.CloseReq, Seq: 5102}, false, wire.Sync, 5102},
		{wire.Packet{Type: wire.Response, Seq: 5102}, false, wire.Sync, 5102},
		{wire.Packet{Type: wire.Request, Seq: 5102}, false, wire.Sync, 5102},
		{wire.Packet{Type: wire.Data, Seq: 5102, Short: true}, false, none, 0},
	} {
		t.Run(c.packet.String(), func(t *testing.T) {
			s := openServer(t)
			s.send(wire.Packet{Type: wire.Ack, Seq: 5050, Options: wire.Options{32, 5, 5, 0, 0}})
			s.expect(wire.Ack)
			s.send(wire.Packet{Type: wire.Ack, Seq: 5101, Options: wire.Options{37, 3, 100}})
			s.out = nil

			s.send(c.packet)
			if c.reply != none {
				s.expectAck(c.reply, c.replyTo)
			}
			if c.packet.Seq == 5176 {
				s.out = nil // the gap may draw feedback
			}
			if s.expectState(Open); (s.Counters().Invalid == 0) != c.valid {
				t.Errorf("%d counted as invalid", s.Counters().Invalid)
			}
		})
	}
}

// The first example of RFC 4340 §7.5.6.
func TestSyncAfterABurstOfLoss(t *testing.T) {
	s := openServer(t)
	s.wait(time.Second)
	s.seq += 200
	if s.send(wire.Packet{Type: wire.Data}) {
		t.Fatal("a packet beyond the window was delivered")
	}
	s.expectAck(wire.Sync, s.seq)
	s.send(wire.Packet{Type: wire.SyncAck})
	if !s.send(wire.Packet{Type: wire.Data}) {
		t.Error("still out of step")
	}
}

func TestSyncsAreRateLimited(t *testing.T) {
	s := openServer(t)
	for range 3000 {
		s.send(wire.Packet{Type: wire.Data, Seq: 1e6})
		s.wait(time.Millisecond)
	}
	if len(s.out) != 3*8 || s.Counters().Invalid != 3000 {
		t.Errorf("%d Syncs in 3 s, and %d packets counted", len(s.out), s.Counters().Invalid)
	}
}

func TestDuplicatesAreDeliveredOnce(t *testing.T) {
	s := openServer(t)
	for i, seq := range []wire.Seq{5003, 5002, 5003, 5002} {
		if got := s.send(wire.Packet{Type: wire.Data, Seq: seq}); got != (i < 2) {
			t.Errorf("arrival %d delivered: %v", i, got)
		}
	}
}

func TestMandatory(t *testing.T) {
	for _, c := range []struct {
		kind    wire.Type
		options wire.Options
		code    wire.ResetCode
		data    []byte
	}{
		{wire.Ack, wire.Options{120, 4, 5, 6, 31, 250, 2}, 0, nil},
		{wire.Ack, wire.Options{1, 0, 1, 41, 6, 0, 0, 0, 0}, 0, nil},
		{wire.Data, wire.Options{1, 120, 3, 5, 1, 1, 128, 2}, 0, nil},
		{wire.Ack, wire.Options{1, 120, 5, 5, 6, 7}, wire.ResetMandatoryError, []byte{120, 5, 6}},
		{wire.Ack, wire.Options{1, 41, 3, 9}, wire.ResetMandatoryError, []byte{41, 9}},
		{wire.Ack, wire.Options{1, 1, 0}, wire.ResetOptionError, []byte{1}},
		{wire.Ack, wire.Options{0, 0, 0, 1}, wire.ResetOptionError, []byte{1}},
		{wire.Ack, wire.Options{128, 6, 9, 0, 0, 0}, wire.ResetOptionError, []byte{128, 6, 9}},
	} {
		s := openServer(t)
		if s.send(wire.Packet{Type: c.kind, Options: c.options}); c.code != 0 {
			s.expectReset(c.code, c.data...)
		} else if s.State() != Open {
			t.Errorf("%v with %v ended the connection: %+v", c.kind, c.options, s.End())
		}
	}
}

// The example of RFC 4340 §7.7.1.
func TestNDPCount(t *testing.T) {
	s := openClient(t)
	s.write(1)
	s.expect(wire.Data)
	want := []uint64{0, 1, 2, 0, 1, 0, 0, 1, 0, 0, 0, 0, 1, 2}
	for i, kind := range "NNDNDDNDDDDNND" {
		if kind == 'N' {
			s.send(wire.Packet{Type: wire.Sync})
		} else if !s.write(1000) {
			s.wait(rtt)
			s.write(1000)
		}
		p := s.expect(s.out[0].Type)
		if o, _ := p.Options.Find(wire.OptNDPCount); wire.Uint(o.Data) != want[i] {
			t.Errorf("packet %d is %v, want NDP Count %d", i, &p, want[i])
		}
	}
}

// FuzzFlow feeds a flow packets whose numbers are near enough to be believed.
func FuzzFlow(f *testing.F) {
	f.Add(uint8(3), []byte{3, 1, 0, 9, 12, 194, 6, 0, 0, 0, 1, 192, 6, 0, 0, 0, 1, 2, 1, 0, 200, 0, 6, 1, 0, 0, 0})
	f.Add(uint8(0), []byte{1, 1, 0, 9, 8, 35, 4, 1, 3, 33, 4, 1, 3})
	f.Add(uint8(1), []byte{4, 1, 0, 9, 12, 193, 12, 0, 0, 0, 5, 0, 0, 1, 0, 0, 6})
	f.Add(uint8(5), []byte{3, 1, 3, 9, 0, 3, 1, 0, 255, 8, 38, 5, 0, 192, 0, 40, 3, 160})
	f.Fuzz(func(t *testing.T, start uint8, steps []byte) {
		s := [...]func() *script{
			func() *script { return client(t, testConfig()) },
			func() *script { return server(t, testConfig(), askCCID3) },
			func() *script { return openClient(t) },
			func() *script { return openServer(t) },
			func() *script { return server(t, testConfig(), thinRequest) },
			func() *script {
				cfg := testConfig()
				cfg.CCIDs = []ccid.Profile{ccid2.Profile}
				return server(t, cfg, wire.Options{32, 4, 1, 2, 34, 4, 1, 2, 32, 4, 6, 1, 34, 4, 6, 1})
			},
		}[start%6]()
		for len(steps) >= 5 {
			head, size := steps[:5], min(int(steps[4]), len(steps)-5)
			s.seq = s.seq.Add(int64(int8(head[1])))
			s.send(wire.Packet{
				Type: wire.Type(head[0] & 0xf % 10), CCVal: head[0] >> 4, Seq: s.seq,
				Ack: s.seqs.gss.Add(-int64(head[2] % 8)), Options: steps[5:][:size], Data: make([]byte, head[2]),
			})
			for range head[2] % 4 {
				s.write(int(head[3]) * 5)
			}
			s.wait(time.Duration(head[3]) * time.Duration(head[3]) * 50 * time.Microsecond)
			steps = steps[5+size:]
		}
		if s.wait(2 * s.cfg.Timeout); s.State() != Closed {
			t.Fatalf("still in state %d after long silence", s.State())
		}
	})
}
