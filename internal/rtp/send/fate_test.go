package send_test

import (
	"slices"
	"testing"
	"time"

	"github.com/pion/rtcp"

	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
	"github.com/dccpmedia/dccpmedia/internal/rtp/send"
)

// inFlight returns a sender whose only frame has left, and the tag of its packet.
func inFlight(t *testing.T, policy send.Policy) (*script, send.Tag) {
	s := newScript(t, policy)
	s.write(0, idr)
	return s, s.expect(0)[0].Tag
}

func (s *script) expectOutcomes(want ...send.Outcome) {
	s.t.Helper()
	s.Expire(s.now)
	if got := s.TakeLossReport().Outcomes; !slices.Equal(got, want) {
		s.t.Fatalf("after %v: the final outcomes are %v, want %v", s.now.Sub(start), got, want)
	}
}

func (s *script) nack(number uint16) { s.HandleNACK(s.now, []rtcp.NackPair{{PacketID: number}}) }

func TestWhatThePeerDroppedIsRepairedAndStillReportedAsDropped(t *testing.T) {
	s, tag := inFlight(t, send.Live(latency))
	s.HandleFate(tag, send.Dropped)
	s.HandleFate(s.expect(0)[0].Tag, send.Received)
	s.expectOutcomes(send.Dropped)
}

func TestALatePacketIsNoLongerLost(t *testing.T) {
	s, tag := inFlight(t, send.Live(latency))
	s.HandleFate(tag, send.Lost)
	if lost := s.Stats().PeerLost; lost != 1 {
		t.Errorf("at first %d packets count as lost", lost)
	}
	s.HandleFate(tag, send.Received)
	if lost := s.Stats().PeerLost; lost != 0 {
		t.Errorf("in the end %d packets count as lost", lost)
	}
	s.expect()
	s.expectOutcomes(send.Received)
}

func TestAFateIsAwaitedForThreeReportIntervals(t *testing.T) {
	s, _ := inFlight(t, send.Live(latency))
	s.wait(15*time.Second - ms)
	s.expectOutcomes()
	s.wait(ms)
	s.expectOutcomes(send.Unknown)
}

func TestOneLossBringsOneRepair(t *testing.T) {
	s, tag := inFlight(t, send.Live(latency))
	s.HandleFate(tag, send.Lost)
	s.nack(100)
	s.expect(0)

	// Within a round trip, a NACK may have left before the repair arrived.
	s.wait(fast.LatestRTT)
	s.nack(100)
	s.expect()
	s.wait(ms)
	s.nack(100)
	s.expect(0)
}

func TestLossRLECountsOnlyWithoutAckVectors(t *testing.T) {
	for vectors, want := range map[bool][]send.Outcome{false: {send.Received}, true: nil} {
		s, _ := inFlight(t, send.Live(latency))
		s.SetPath(send.Path{AckVectors: vectors})
		s.HandleLossRLE(s.now, rtpwire.EncodeLossRLE(ssrc, 100, 1, func(int) bool { return true }))
		s.expectOutcomes(want...)
	}
}

func TestOnlyALiveStreamGoesOnWithoutAPacket(t *testing.T) {
	if s, tag := inFlight(t, send.Live(latency)); !s.Abandon(tag) {
		t.Error("a live stream cannot go on")
	}
	if s, tag := inFlight(t, send.Lossless(latency)); s.Abandon(tag) {
		t.Error("a lossless stream goes on")
	}
}

func TestOnlyATrueReceiptConfirmsALosslessStream(t *testing.T) {
	s, _ := inFlight(t, send.Lossless(latency))
	if s.HandleReceipt(s.now, rtpwire.Receipt{Read: 2}) || !s.Unconfirmed() {
		t.Error("a receipt for more than was sent confirms it")
	}
	s.FinalizeFates()
	if !s.Unconfirmed() {
		t.Error("the end of all news confirms it")
	}
	if !s.HandleReceipt(s.now, rtpwire.Receipt{Read: 1}) || s.HandleReceipt(s.now, rtpwire.Receipt{}) {
		t.Error("the receipt should count, and one that it overtook should not")
	}
}
