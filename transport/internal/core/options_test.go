package core

import (
	"slices"
	"testing"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// wrongChecksum is right only for no data at all (RFC 4340 §9.3).
var wrongChecksum = wire.Options{44, 6, 0, 0, 0, 0}

// feedback reports 1 MB/s and the given Loss Event Rate (RFC 4342 §8.3, §8.5).
func feedback(inverse uint64) wire.Options {
	return wire.Options{}.AddUint(194, 1e6, 4).AddUint(192, inverse, 4)
}

const noLoss = 1<<32 - 1

// sendWith is send with the ECN bits and the application's room.
func (s *script) sendWith(p wire.Packet, ecn netio.ECN, room Room) {
	s.seq++
	p.Seq, p.Ack = s.seq, s.last
	s.Receive(s.now, &p, ecn, room)
	s.poll()
}

// lossEventRate returns that option of a feedback packet.
func (s *script) lossEventRate(p wire.Packet) uint64 {
	s.Helper()
	o, ok := p.Options.Find(192)
	if !ok {
		s.Fatalf("%v is no feedback", &p)
	}
	return wire.Uint(o.Data)
}

// RFC 4340 §9.3 and §11.7.2.
func TestCorruptDataIsReportedAndCountsAsAMark(t *testing.T) {
	for _, vectors := range []byte{0, 1} {
		s := openServer(t)
		s.send(wire.Packet{Type: wire.Ack, Options: wire.Options{34, 4, 6, vectors}})
		s.expect(wire.Ack)
		if s.send(wire.Packet{Type: wire.Data, Options: wrongChecksum, Data: []byte{1}}) {
			t.Error("it was delivered")
		}
		ack := s.expect(wire.Ack)
		s.expectOptions(ack, 40, 3, 0x80|3<<4)
		if _, has := ack.Options.Find(wire.OptAckVector0); has != (vectors == 1) || s.lossEventRate(ack) == noLoss {
			t.Errorf("with Send Ack Vector %d: %v", vectors, &ack)
		}

		for range 2 { // a report always keeps its newest packet
			s.wait(rtt)
			s.send(wire.Packet{Type: wire.DataAck, Data: []byte{1}})
			ack = s.expect(wire.Ack)
		}
		if _, has := ack.Options.Find(wire.OptDataDropped); has {
			t.Errorf("%v repeats a report that was acknowledged", &ack)
		}
	}
}

func TestCorruptHandshakeDataIsDropped(t *testing.T) {
	cfg, s := testConfig(), newScript(t)
	cfg.Hold = true
	request := wire.Packet{Type: wire.Request, Seq: 5000, Options: slices.Concat(askCCID3, wrongChecksum),
		Data: []byte{1}}
	s.Flow = NewServer(s.now, cfg, &request)
	s.send(request)
	if s.expectOptions(s.expect(wire.Response), 40, 3, 0x80|3<<4); s.PeerData() != nil {
		t.Error("the server took the data")
	}

	s = client(t, testConfig())
	options := append(agree(s.expect(wire.Request)), wrongChecksum...)
	s.send(wire.Packet{Type: wire.Response, Options: options, Data: []byte{1}})
	if s.expectOptions(s.expect(wire.Ack), 40, 3, 0x80|3<<4); s.PeerData() != nil {
		t.Error("the client took the data")
	}
}

// RFC 4340 §12.2 and RFC 4342 §8.6.1.
func TestAnECNIncapableReceiverEchoesNoNonce(t *testing.T) {
	for _, incapable := range []byte{0, 1} {
		s := openServer(t)
		s.send(wire.Packet{Type: wire.Ack, Options: wire.Options{34, 4, 4, incapable}})
		s.expect(wire.Ack)
		s.sendWith(wire.Packet{Type: wire.Data, Data: []byte{1}}, netio.ECT1, Plenty)
		ack := s.expect(wire.Ack)
		intervals, _ := ack.Options.Find(193)
		if _, one := ack.Options.Find(wire.OptAckVector1); one != (incapable == 0) ||
			intervals.Data[4]>>7 != 1-incapable {
			t.Errorf("with ECN Incapable %d: %v", incapable, &ack)
		}
	}
}

// RFC 4340 §5.8: an invalid option does not undo a valid one.
func TestInvalidOptionsAreIgnored(t *testing.T) {
	s := openClient(t)
	s.write(100)
	s.expect(wire.Data)
	s.wait(2 * rtt)
	s.send(wire.Packet{Type: wire.Ack, Options: append(feedback(noLoss).AddElapsed(rtt), 43, 3, 0)})
	if got := s.Status(s.now).LatestRTT; got != rtt {
		t.Errorf("a round trip of %v, want %v", got, rtt)
	}

	s = openServer(t)
	s.seq += 5
	s.send(wire.Packet{Type: wire.Data, Options: wire.Options{37, 3, 5, 37, 2}})
	if ack := s.expect(wire.Ack); s.lossEventRate(ack) != noLoss {
		t.Errorf("%v counts lost Acks as lost data", &ack)
	}
}

// RFC 4340 §5.7: a Sync acknowledges nothing.
func TestFeedbackOnASyncIsIgnored(t *testing.T) {
	for kind, want := range map[wire.Type]float64{wire.Sync: 0, wire.Ack: 0.5} {
		s := openClient(t)
		s.write(100)
		s.expect(wire.Data)
		s.wait(rtt)
		s.send(wire.Packet{Type: kind, Options: feedback(2)})
		s.send(wire.Packet{Type: wire.Ack})
		if got := s.Status(s.now).LossEventRate; got != want {
			t.Errorf("after feedback on %v the loss event rate is %v, want %v", kind, got, want)
		}
	}
}

// RFC 4340 §11.6 allows the option on any packet, and its effect passes.
func TestSlowReceiverOnData(t *testing.T) {
	s := openClient(t)
	round := func(options wire.Options) (grew bool) {
		s.write(1000)
		s.last, s.out = s.seqs.gss, nil
		before := s.Status(s.now).Rate
		s.wait(rtt)
		s.send(wire.Packet{Type: wire.Data, Options: options})
		s.send(wire.Packet{Type: wire.Ack,
			Options: wire.Options{}.AddUint(194, uint64(before), 4).AddUint(192, noLoss, 4)})
		return s.Status(s.now).Rate > before
	}
	if round(wire.Options{2}) || !round(nil) {
		t.Error("want the rate held for one round trip")
	}
}
