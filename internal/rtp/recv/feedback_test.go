package recv_test

import (
	"slices"
	"testing"
	"time"

	"github.com/pion/rtcp"

	"github.com/dccpmedia/dccpmedia/internal/rtp/recv"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
)

// expectFeedbackIn moves the time to when feedback is due.
func (s *script) expectFeedbackIn(want time.Duration) {
	s.t.Helper()
	if due := s.FeedbackDue(); !due.Equal(s.now.Add(want)) {
		s.t.Fatalf("after %v: feedback is due in %v, want %v", s.now.Sub(start), due.Sub(s.now), want)
	}
	s.wait(want)
}

func TestKeyframeRequestsAreSpaced(t *testing.T) {
	s := newScript(t, recv.Live(time.Second, 1<<20))
	s.SetTerms(recv.Terms{PLI: true})
	s.RequestKeyframe(s.now)
	s.expectFeedbackIn(0)
	s.feedback()
	s.RequestKeyframe(s.now)
	s.expectFeedbackIn(20 * ms)
	s.feedback()

	s.wait(979 * ms)
	s.RemindOfKeyframe(s.now)
	if !s.FeedbackDue().IsZero() {
		t.Error("it reminds the sender within a second of asking")
	}
	s.wait(ms)
	s.RemindOfKeyframe(s.now)
	s.expectFeedbackIn(0)
}

func TestNACKsAreBoundedAndEndAtBye(t *testing.T) {
	s := newScript(t, recv.Live(time.Second, 1<<20))
	s.SetTerms(recv.Terms{NACK: true})
	s.add(0, 1000)
	s.expectFeedbackIn(10 * ms)
	if asked, _ := s.feedback(); len(asked) != 128 || asked[0] != 1 {
		t.Errorf("it asks for %v", asked)
	}
	s.HandleBye(s.now)
	s.wait(100 * ms)
	if asked, _ := s.feedback(); len(asked) > 0 {
		t.Errorf("after the BYE it asks for %v", asked)
	}
}

func TestLossRLEStopsBeforeAPacketThatMayYetCome(t *testing.T) {
	s := newScript(t, recv.Live(time.Second, 1<<20))
	s.SetTerms(recv.Terms{LossRLE: true})
	s.add(1, 2, 4)
	for _, want := range [][]bool{{true, true}, {true, true, false, true}} {
		report := s.AppendFeedback(s.now, ownSSRC, nil)[0].(*rtcp.ExtendedReport)
		var got []bool
		for _, received := range rtpwire.DecodeLossRLE(report.Reports[0].(*rtcp.LossRLEReportBlock)) {
			got = append(got, received)
		}
		if !slices.Equal(got, want) {
			t.Errorf("after %v it reports %v, want %v", s.now.Sub(start), got, want)
		}
		s.wait(time.Second)
	}
}

func TestTheLastReceiptIsRepeatedFourTimes(t *testing.T) {
	s := newScript(t, recv.Lossless(time.Second, 0))
	s.report(1, startsAt(0))
	s.add(0)
	s.read(0)
	for _, wait := range []time.Duration{50 * ms, 100 * ms, 100 * ms, 100 * ms, 100 * ms} {
		s.expectFeedbackIn(wait)
		if _, receipt := s.feedback(); receipt.Read != 1 {
			t.Errorf("the receipt is %+v", receipt)
		}
	}
	if !s.FeedbackDue().IsZero() {
		t.Error("the repeats do not end")
	}
}

func TestLosslessLetsAckVectorsActFirst(t *testing.T) {
	for rtt, wait := range map[time.Duration]time.Duration{10 * ms: time.Second, 500 * ms: 4 * time.Second} {
		s := newScript(t, recv.Lossless(time.Second, 0))
		s.SetPath(recv.Path{RTT: rtt, AckVectors: true})
		s.add(0, 2)
		s.expectFeedbackIn(wait)
		if asked, _ := s.feedback(); !slices.Equal(asked, []uint16{1}) {
			t.Errorf("it asks for %v", asked)
		}
	}
}

// RFC 3550 §6.4.1: the fraction is of the packets expected since the last block, in 256ths.
func TestTheFractionLostCoversOneInterval(t *testing.T) {
	s := newScript(t, recv.Live(time.Second, 1<<20))
	s.add(1, 2, 4)
	if block := s.ReportBlocks(s.now)[0]; block.FractionLost != 64 || block.TotalLost != 1 {
		t.Errorf("with 1 of 4 lost: %+v", block)
	}
	s.add(6, 8)
	if block := s.ReportBlocks(s.now)[0]; block.FractionLost != 128 || block.TotalLost != 3 {
		t.Errorf("with 2 of the next 4 lost: %+v", block)
	}
}

func TestAnOvertakenSenderReportIsIgnored(t *testing.T) {
	s := newScript(t, recv.Live(time.Second, 1<<20))
	s.HandleSenderReport(s.now, &rtcp.SenderReport{SSRC: peerSSRC, NTPTime: 2 << 32, PacketCount: 20}, nil)
	s.HandleSenderReport(s.now, &rtcp.SenderReport{SSRC: peerSSRC, NTPTime: 1 << 32, PacketCount: 10}, nil)
	if report := s.Report(); report.Packets != 20 {
		t.Errorf("the latest report is %+v", report)
	}
}
