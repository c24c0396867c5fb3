package send_test

import (
	"errors"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/rtp/send"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

func (s *script) expectKeyframeRequest(want bool) {
	s.t.Helper()
	if got := s.TakeKeyframeRequest(); got != want {
		s.t.Fatalf("after %v: it asks for a keyframe: %v", s.now.Sub(start), got)
	}
}

func TestAfterAHoldAKeyframeIsAskedForOnceASecond(t *testing.T) {
	s := started(t)
	s.Hold()
	s.write(1, reference)
	s.expectKeyframeRequest(true)
	s.wait(999 * ms)
	s.write(2, reference)
	s.expectKeyframeRequest(false)
	s.wait(ms)
	s.write(3, reference)
	s.expectKeyframeRequest(true)
	s.write(4, idr, reference)
	s.expect(4, 5)
}

// RFC 5104 §4.3.1.1.
func TestARepeatedFIRIsNotANewRequest(t *testing.T) {
	s := started(t)
	s.HandleFIR(7, 0)
	s.expectKeyframeRequest(true)
	s.HandleFIR(7, 0)
	s.expectKeyframeRequest(false)
	s.HandleFIR(7, 1)
	s.expectKeyframeRequest(true)
}

func TestARefusedFrameBreaksItsGroupUnlessItIsWrittenNext(t *testing.T) {
	s := started(t)
	s.RefuseFrame(1 * ms)
	s.write(1, reference, reference)
	s.expect(1, 2)
	s.RefuseFrame(3 * ms)
	s.write(4, reference, idr)
	s.expect(5)
}

func TestFramesGiveWayToAKeyframeThatTheyWouldMakeLate(t *testing.T) {
	// Each frame takes 100 ms to send. The first would be in time, but the keyframe behind it would not.
	s := started(t)
	slow := fast
	slow.AllowedRate = 160
	s.SetPath(slow)
	s.write(1, reference, idr)
	s.wait(350 * ms)
	s.expect(2)
}

func TestPacketsOfOneTimestampShareTheirFate(t *testing.T) {
	s := newScript(t, send.Live(latency))
	write := func(seq uint16, timestamp uint32, marker bool) {
		header := rtp.Header{SequenceNumber: seq, Timestamp: timestamp, Marker: marker}
		Check(t, s.WritePacket(s.now, header, []byte{1}, 1000, 0))
	}
	write(0, 0, true)
	s.expect(0)

	// A frame that has begun to leave is finished, however late.
	write(1, 1, false)
	s.expect(1)
	write(2, 1, true)
	s.wait(time.Second)
	s.expect(1)

	// One that has lost its first packet is shed whole, however fresh the rest.
	write(3, 2, false)
	s.wait(time.Second)
	s.expect()
	write(4, 2, true)
	write(5, 3, true)
	s.expect(3)
}

func TestASequenceNumberIsTakenOnce(t *testing.T) {
	s := newScript(t, send.Live(latency))
	Check(t, s.writePacket(7))
	Check(t, s.writePacket(5))
	if s.writePacket(7) == nil {
		t.Error("a number is taken twice")
	}
	s.expect(0, 0)
}

func TestAPacketMustLeaveRoomForItsRepair(t *testing.T) {
	const header, originalSeq, limit = 12, 2, 100
	s := newScript(t, send.Live(latency))
	var tooLarge *send.TooLargeError
	err := s.WritePacket(s.now, rtp.Header{}, make([]byte, limit-header-originalSeq+1), limit, 0)
	if !errors.As(err, &tooLarge) {
		t.Fatalf("one byte too many: %v", err)
	}
	Check(t, s.WritePacket(s.now, rtp.Header{}, make([]byte, limit-header-originalSeq), limit, 0))
}

func TestTheMIDIsSentUntilThePeerHasReported(t *testing.T) {
	s := newScript(t, send.Live(latency))
	s.SetTerms(send.Terms{ClockRate: 1000, MID: "v", MIDExtension: 1})
	expectMID := func(want string) {
		t.Helper()
		s.write(0, idr)
		if got := s.expect(0)[0].Header.GetExtension(1); string(got) != want {
			t.Errorf("the MID is %q, want %q", got, want)
		}
	}
	expectMID("v")
	s.HandleReceptionReport(rtcp.ReceptionReport{SSRC: ssrc})
	expectMID("")
	s.Reintroduce()
	expectMID("v")
}
