package core

import (
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

func (s *script) close() {
	s.Close()
	s.poll()
}

func (s *script) expectOrderlyEnd() {
	s.Helper()
	if s.expectState(Closed); !s.End().Orderly || !s.Deadline(s.now).IsZero() {
		s.Fatalf("ended with %+v", s.End())
	}
}

func TestClientCloses(t *testing.T) {
	s := openClient(t)
	s.close()
	s.expect(wire.Close)
	s.expectAfter(100*time.Millisecond, wire.Close)
	s.expectAfter(200*time.Millisecond, wire.Close)
	s.send(wire.Packet{Type: wire.Reset, Reset: wire.ResetCause{Code: wire.ResetNoConnection}})
	s.expectOrderlyEnd()

	s = openServer(t)
	s.send(wire.Packet{Type: wire.Close})
	s.expectReset(wire.ResetClosed)
	s.expectOrderlyEnd()
}

func TestServerCloses(t *testing.T) {
	s := openServer(t)
	s.close()
	s.expect(wire.CloseReq)
	s.expectAfter(100*time.Millisecond, wire.CloseReq)
	s.send(wire.Packet{Type: wire.Close})
	s.expectReset(wire.ResetClosed)
	s.expectOrderlyEnd()

	s = openClient(t)
	s.send(wire.Packet{Type: wire.CloseReq})
	s.expect(wire.Close)
	s.send(wire.Packet{Type: wire.Reset, Reset: wire.ResetCause{Code: wire.ResetClosed}})
	s.expectOrderlyEnd()
}

func TestCloseWaitsForTheLastDatagram(t *testing.T) {
	s := openClient(t)
	s.write(100)
	s.expect(wire.Data)
	s.close()
	s.expectSilence()
	s.send(wire.Packet{Type: wire.Ack})
	s.expect(wire.Close)

	s = openClient(t)
	s.write(100)
	s.expect(wire.Data)
	s.close()
	s.expectAfter(2*rtt+tailMargin, wire.Sync)
	s.expectAfter(rtt-tailMargin, wire.Close)
}

func TestUnansweredCloseEnds(t *testing.T) {
	s := openClient(t)
	s.close()
	s.wait(2 * time.Second)
	for range 5 {
		s.expect(wire.Close)
	}
	s.expectReset(wire.ResetAborted)
	s.expectOrderlyEnd()
}

func TestSilentPeerIsProbedAndThenGivenUp(t *testing.T) {
	s := openClient(t)
	s.wait(s.now.Truncate(time.Second).Add(time.Second).Sub(s.now)) // probes are rounded to 250 ms
	s.send(wire.Packet{Type: wire.Ack})
	for range 5 {
		s.expectAfter(16*time.Second, wire.Sync)
		s.send(wire.Packet{Type: wire.SyncAck})
	}
	s.expectAfter(16*time.Second, wire.Sync)
	for range 7 {
		s.expectAfter(2*time.Second, wire.Sync)
	}
	if s.expectAfter(2*time.Second, wire.Reset); !s.End().TimedOut || s.End().Orderly {
		t.Errorf("ended with %+v", s.End())
	}
}
