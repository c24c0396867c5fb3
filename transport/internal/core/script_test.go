package core

import (
	"bytes"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid/ccid3"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// script plays the peer of one Flow, on its own clock. The Flow numbers its
// packets from 1000, and the peer from 5000.
type script struct {
	testing.TB
	*Flow
	now  time.Time
	seq  wire.Seq // the peer's GSS
	last wire.Seq // the peer's GSR
	out  []wire.Packet
}

const rtt = 40 * time.Millisecond

func testConfig() Config {
	return Config{
		LocalPort: 1, RemotePort: 2, Service: 7, ISS: 1000,
		CCIDs: []ccid.Profile{ccid3.Profile}, ECN: true,
		MaxPacket: 1472, BasePacket: 1252, MinPacket: 548, Timeout: 32 * time.Second,
	}
}

func newScript(t testing.TB) *script { return &script{TB: t, now: time.Unix(1e9, 0), seq: 4999} }

func client(t testing.TB, cfg Config) *script {
	s := newScript(t)
	s.Flow = NewClient(s.now, cfg)
	s.poll()
	return s
}

func server(t testing.TB, cfg Config, options wire.Options) *script {
	s := newScript(t)
	s.Flow = NewServer(s.now, cfg, &wire.Packet{Seq: 5000})
	s.send(wire.Packet{Type: wire.Request, Options: options})
	return s
}

// askCCID3 is a Request's least: Change L and R of the CCID.
var askCCID3 = wire.Options{32, 4, 1, 3, 34, 4, 1, 3}

// agree confirms each Change in p with its first value.
func agree(p wire.Packet) (b wire.Options) {
	for o := range p.Options.All() {
		if confirm, ok := map[wire.OptionType]wire.OptionType{32: 35, 34: 33}[o.Type]; ok {
			if o.Data[0] != 3 && o.Data[0] != 5 {
				o.Data = o.Data[:2]
			}
			b = b.Add(confirm, o.Data...)
		}
	}
	return b
}

func openClient(t testing.TB) *script {
	s := client(t, testConfig())
	request := s.expect(wire.Request)
	s.wait(rtt)
	s.send(wire.Packet{Type: wire.Response, Options: agree(request)})
	s.expect(wire.Ack)
	s.send(wire.Packet{Type: wire.Ack})
	s.expectState(Open)
	return s
}

func openServer(t testing.TB) *script {
	s := server(t, testConfig(), append(bytes.Clone(askCCID3), make([]byte, 40)...))
	response := s.expect(wire.Response)
	s.wait(rtt)
	s.send(wire.Packet{Type: wire.Ack, Options: agree(response)})
	s.expect(wire.Ack)
	s.expectState(Open)
	return s
}

// send delivers p. Numbers left at zero get their natural values.
func (s *script) send(p wire.Packet) (delivered bool) {
	if p.Seq == 0 {
		s.seq++
		p.Seq = s.seq
	}
	if p.Ack == 0 {
		p.Ack = s.last
	}
	p.Service = 7
	var parsed wire.Packet
	if err := parsed.Parse(p.Append(nil)); err != nil {
		s.Fatal(err)
	}
	delivered = s.Receive(s.now, &parsed, netio.NotECT, Plenty)
	s.poll()
	return delivered
}

func (s *script) record(b []byte) {
	var p wire.Packet
	if err := p.Parse(b); err != nil || len(b) > s.cfg.MaxPacket {
		s.Fatalf("sent %d bytes, %x: %v", len(b), b, err)
	}
	s.out = append(s.out, p)
}

func (s *script) poll() {
	s.Advance(s.now)
	for b, ok := s.AppendControl(s.now, nil); ok; b, ok = s.AppendControl(s.now, nil) {
		s.record(b)
	}
}

// write sends a datagram if the Flow allows it.
func (s *script) write(size int) bool {
	if !s.Allow(s.now, size) {
		return false
	}
	b, _ := s.AppendData(s.now, nil, make([]byte, size), 0)
	s.record(b)
	return true
}

// wait lets time pass, and wakes the Flow only when it asks.
func (s *script) wait(d time.Duration) {
	end := s.now.Add(d)
	for at := s.Deadline(s.now); due(at, end); at = s.Deadline(s.now) {
		if !at.After(s.now) {
			s.Fatalf("the deadline is %v in the past", s.now.Sub(at))
		}
		s.now = at
		s.poll()
	}
	s.now = end
}

func (s *script) expect(t wire.Type) wire.Packet {
	s.Helper()
	if len(s.out) == 0 {
		s.Fatalf("silence, want %v", t)
	}
	p := s.out[0]
	if s.out, s.last = s.out[1:], p.Seq; p.Type != t {
		s.Fatalf("got %v, want %v", &p, t)
	}
	return p
}

func (s *script) expectAck(t wire.Type, ack wire.Seq) {
	s.Helper()
	if p := s.expect(t); p.Ack != ack {
		s.Fatalf("got %v, want ack=%d", &p, ack)
	}
}

func (s *script) expectReset(code wire.ResetCode, data ...byte) {
	s.Helper()
	want := wire.ResetCause{Code: code}
	copy(want.Data[:], data)
	if p := s.expect(wire.Reset); p.Reset != want {
		s.Fatalf("got %v, want %v %v", &p, code, want.Data)
	}
}

// expectAfter wants silence for just under d, and then a packet.
func (s *script) expectAfter(d time.Duration, t wire.Type) wire.Packet {
	s.Helper()
	s.wait(d - time.Millisecond)
	s.expectSilence()
	s.wait(time.Millisecond)
	return s.expect(t)
}

func (s *script) expectSilence() {
	s.Helper()
	if len(s.out) > 0 {
		s.Fatalf("got %v, want silence", &s.out[0])
	}
}

func (s *script) expectState(want State) {
	s.Helper()
	if s.expectSilence(); s.State() != want {
		s.Fatalf("in state %d, want %d", s.State(), want)
	}
}

func (s *script) expectOptions(p wire.Packet, want ...byte) {
	s.Helper()
	if !bytes.Contains(p.Options, want) {
		s.Fatalf("%v lacks the options %v", &p, want)
	}
}
