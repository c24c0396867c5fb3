package recv_test

import (
	"errors"
	"io"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/rtp/recv"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

const (
	ms = time.Millisecond

	peerSSRC, ownSSRC = 2, 8
	// packetCost is what a script's packet counts for: a header of 12 bytes, 60 of payload and the overhead.
	packetCost = 72 + rtpwire.PacketCost
)

var start = time.Unix(1000, 0)

// A script plays packets and times at a receiver.
type script struct {
	*recv.Receiver
	t         *testing.T
	now       time.Time
	allowance recv.Allowance
}

func newScript(t *testing.T, policy recv.Policy) *script {
	return &script{Receiver: recv.NewReceiver(peerSSRC, policy), t: t, now: start, allowance: recv.Unlimited}
}

func (s *script) wait(d time.Duration) { s.now = s.now.Add(d) }

// parsed returns p as it would arrive.
func parsed(p *rtp.Packet) *recv.Datagram { return Must(recv.Parse(Must(p.Marshal()))) }

func (s *script) add(numbers ...uint16) {
	for _, n := range numbers {
		p := &rtp.Packet{Header: rtp.Header{SSRC: peerSSRC, SequenceNumber: n}, Payload: make([]byte, 60)}
		s.Add(s.now, parsed(p), 90000, s.allowance)
	}
}

func (s *script) repair(numbers ...uint16) {
	for _, n := range numbers {
		payload := append([]byte{byte(n >> 8), byte(n)}, make([]byte, 60)...)
		s.AddRepair(s.now, parsed(&rtp.Packet{Header: rtp.Header{SSRC: peerSSRC + 1}, Payload: payload}), 96, 90000,
			s.allowance)
	}
}

// report has the sender say how many packets it has sent, with any additions.
func (s *script) report(packets uint32, additions ...rtcp.Packet) {
	s.HandleSenderReport(s.now, &rtcp.SenderReport{SSRC: peerSSRC, PacketCount: packets}, additions)
}

func startsAt(first uint16) rtcp.Packet { return rtpwire.StreamStart{FirstSeq: first}.Packet(peerSSRC) }

// expect reads all that is ready. A packet that follows a gap counts as the negative of its number.
func (s *script) expect(demand recv.Demand, want ...int) (retryAt time.Time, err error) {
	s.t.Helper()
	var got []int
	for {
		var p recv.Packet
		p, retryAt, err = s.Next(s.now, demand)
		if p.Packet == nil {
			break
		}
		got = append(got, int(p.SequenceNumber))
		if p.AfterGap {
			got[len(got)-1] *= -1
		}
	}
	if !slices.Equal(got, want) {
		s.t.Fatalf("after %v: read %v, want %v", s.now.Sub(start), got, want)
	}
	return retryAt, err
}

func (s *script) read(want ...int) {
	s.t.Helper()
	_, _ = s.expect(recv.Demand{}, want...)
}

// feedback returns the numbers that the receiver asks for now, and its receipt.
func (s *script) feedback() (asked []uint16, receipt rtpwire.Receipt) {
	for _, packet := range s.AppendFeedback(s.now, ownSSRC, nil) {
		switch p := packet.(type) {
		case *rtcp.TransportLayerNack:
			for _, pair := range p.Nacks {
				asked = append(asked, pair.PacketList()...)
			}
		case *rtcp.ApplicationDefined:
			receipt, _ = rtpwire.ParseReceipt(p)
		}
	}
	return asked, receipt
}

func TestTheWaitForARepairIsBounded(t *testing.T) {
	s := newScript(t, recv.Live(time.Second, 10*packetCost))
	s.add(1)
	s.read(-1)
	s.add(3)
	s.read()
	s.wait(999 * ms)
	s.add(4)
	if retryAt, _ := s.expect(recv.Demand{}); retryAt != start.Add(time.Second) {
		t.Errorf("the wait ends after %v", retryAt.Sub(start))
	}
	s.wait(ms)
	s.add(5)
	s.read(-3, 4, 5)
	s.add(2) // too late
	s.read()

	// The wait also ends when those behind the gap fill half of the buffer.
	s.add(7, 8, 9, 10, 11)
	s.read()
	s.add(12)
	s.read(-7, 8, 9, 10, 11, 12)
	if lost := s.Stats().Lost; lost != 2 {
		t.Errorf("%d packets count as lost", lost)
	}
}

func TestAFullBufferStillTakesWhatFillsAGap(t *testing.T) {
	s := newScript(t, recv.Live(time.Second, 3*packetCost))
	s.add(1, 3, 4, 5, 2)
	s.read(-1, 2, 3, 4)
}

func TestWhereReadingStarts(t *testing.T) {
	s := newScript(t, recv.Live(time.Second, 1<<20))
	s.add(11)
	_, _ = s.expect(recv.Demand{AwaitReport: true})
	s.report(2, startsAt(10))
	_, _ = s.expect(recv.Demand{AwaitReport: true})
	s.repair(10)
	_, _ = s.expect(recv.Demand{AwaitReport: true}, 10, 11)

	s = newScript(t, recv.Live(time.Second, 1<<20))
	s.report(0)
	s.add(11)
	_, _ = s.expect(recv.Demand{AwaitEarlier: true})
	s.add(10)
	s.wait(time.Second)
	_, _ = s.expect(recv.Demand{AwaitEarlier: true}, -10, 11)
}

func TestNACKsAreSpacedAndEndWithTheLatency(t *testing.T) {
	s := newScript(t, recv.Live(250*ms, 1<<20))
	s.SetTerms(recv.Terms{NACK: true})
	s.SetPath(recv.Path{RTT: 40 * ms})
	s.add(1, 4)
	var times []time.Duration
	for !s.FeedbackDue().IsZero() {
		s.now = s.FeedbackDue()
		asked, _ := s.feedback()
		want := []uint16{2, 3}[min(len(times), 1):]
		if len(asked) == 0 {
			continue
		} else if !slices.Equal(asked, want) {
			t.Errorf("asked for %v, want %v", asked, want)
		}
		times = append(times, s.now.Sub(start))
		s.repair(2)
	}
	// 10 ms for reordering, and then that again with 5/4 of the round trip and the 20 ms between feedback packets.
	if !slices.Equal(times, []time.Duration{10 * ms, 90 * ms, 170 * ms}) {
		t.Errorf("asked after %v", times)
	}

	s.SetPath(recv.Path{AckVectors: true})
	if s.add(9); !s.FeedbackDue().IsZero() {
		t.Error("feedback is due although Ack Vectors tell of the loss")
	}
}

func TestByeEndsTheStreamOnceAllHasComeOrTheLatencyIsOver(t *testing.T) {
	for sent, wait := range map[uint32]time.Duration{2: 0, 3: time.Second} {
		s := newScript(t, recv.Live(time.Second, 1<<20))
		s.add(0, 1)
		s.report(sent, startsAt(0))
		s.HandleBye(s.now)
		if _, err := s.expect(recv.Demand{}, 0, 1); errors.Is(err, io.EOF) != (wait == 0) {
			t.Errorf("with 2 of %d packets: %v", sent, err)
		}
		s.wait(wait)
		if _, err := s.expect(recv.Demand{}); !errors.Is(err, io.EOF) || s.Stats().Lost != uint64(sent-2) {
			t.Errorf("with 2 of %d packets, after %v: %v and %+v", sent, wait, err, s.Stats())
		}
	}
}

func TestShortenedGapsAreRestored(t *testing.T) {
	s := newScript(t, recv.Live(time.Second, 1<<20))
	s.add(1, 3, 5)
	s.report(3, rtpwire.Skip{From: 3, Total: 20_000}.Packet(peerSSRC))
	s.report(3, rtpwire.Skip{From: 5, Total: 70_000}.Packet(peerSSRC))
	s.report(3, rtpwire.Skip{From: 5, Total: 70_000}.Packet(peerSSRC))
	_, _ = s.expect(recv.Demand{Final: true}, -1, -20_003, -(70_005 - 1<<16))
	if lost := s.Stats().Lost; lost != 70_002 {
		t.Errorf("%d packets count as lost", lost)
	}
}

func TestLosslessNeverSkips(t *testing.T) {
	s := newScript(t, recv.Lossless(time.Second, 0))
	s.add(5, 7)
	s.wait(time.Hour)
	s.read() // it cannot know that 5 is the first
	s.report(3, startsAt(5))
	s.read(5)
	asked, receipt := s.feedback()
	want := rtpwire.Receipt{Source: peerSSRC, Read: 1, Window: rtpwire.MinWindow}
	if !slices.Equal(asked, []uint16{6}) || receipt != want {
		t.Errorf("it asks for %v, with the receipt %+v", asked, receipt)
	}
	if _, err := s.expect(recv.Demand{Final: true}); !errors.Is(err, recv.ErrIncomplete) {
		t.Errorf("at the end: %v", err)
	}
}

func TestLosslessAsksAgainForWhatItHadNoRoomEvenToList(t *testing.T) {
	const count = 1000
	s := newScript(t, recv.Lossless(time.Second, 8<<20))
	s.report(count, startsAt(0))
	s.allowance = recv.Allowance{}
	for n := range uint16(count) {
		s.add(n)
	}
	if size := s.Footprint(); size > 4<<10 {
		t.Errorf("without an allowance it takes %d bytes", size)
	}

	s.allowance = recv.Allowance{Bytes: 1 << 20, HasReader: true}
	next := 0
	for range 100 {
		s.wait(100 * ms)
		asked, _ := s.feedback()
		s.repair(asked...)
		for p, _, _ := s.Next(s.now, recv.Demand{}); p.Packet != nil; p, _, _ = s.Next(s.now, recv.Demand{}) {
			if int(p.SequenceNumber) != next || p.AfterGap {
				t.Fatalf("read %d, want %d", p.SequenceNumber, next)
			}
			next++
		}
	}
	if next != count {
		t.Errorf("only %d packets were read", next)
	}
}
