package send_test

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
	"github.com/dccpmedia/dccpmedia/internal/rtp/send"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

const (
	ms      = time.Millisecond
	latency = 500 * ms
	ssrc    = 10

	// H.264 NAL headers.
	idr, reference, unreferenced = 0x65, 0x41, 0x01
)

var (
	start = time.Unix(1000, 0)
	// fast is a path past slow start, on which nothing waits.
	fast = send.Path{AllowedRate: 1e12, RTT: 50 * ms, LatestRTT: 50 * ms, Congested: true, AckVectors: true}
)

// A script plays writes, fates and times at a sender.
type script struct {
	*send.Sender
	t   *testing.T
	now time.Time
}

func newScript(t *testing.T, policy send.Policy) *script {
	terms := send.Terms{PayloadType: 96, RepairType: 97, ClockRate: 1000, NACK: true}
	s := &script{Sender: send.New(send.Identity{SSRC: ssrc, FirstSeq: 100}, policy, terms), t: t, now: start}
	s.SetPath(fast)
	return s
}

func (s *script) wait(d time.Duration) { s.now = s.now.Add(d) }

// frame returns one of a single packet.
func (*script) frame(header byte) send.Frame {
	format := Must(codec.New("H264", 1000, "packetization-mode=1"))
	return Must(send.Cut(format, []byte{0, 0, 0, 1, header, 0x80}, 1000))
}

// write writes a frame of one packet for each NAL header. Their timestamps count up from first.
func (s *script) write(first int, headers ...byte) {
	for i, header := range headers {
		f := s.frame(header)
		f.PTS = time.Duration(first+i) * ms
		Check(s.t, s.WriteFrame(s.now, f, start.Add(-time.Hour)))
	}
}

func (s *script) writePacket(seq uint16) error {
	return s.WritePacket(s.now, rtp.Header{SequenceNumber: seq, Marker: true}, []byte{1}, 1000, 0)
}

func (s *script) take() (packets []send.Packet) {
	Check(s.t, s.Drain(s.now, func(p *send.Packet) error {
		kept := *p
		kept.Header = p.Header.Clone()
		kept.Payload = slices.Clone(p.Payload)
		packets = append(packets, kept)
		return nil
	}))
	return packets
}

// expect takes all that may leave, and compares the timestamps.
func (s *script) expect(want ...uint32) []send.Packet {
	s.t.Helper()
	packets := s.take()
	var got []uint32
	for _, p := range packets {
		got = append(got, p.Header.Timestamp)
	}
	if !slices.Equal(got, want) {
		s.t.Fatalf("after %v: sent the frames %v, want %v", s.now.Sub(start), got, want)
	}
	return packets
}

// started returns a live sender whose first frame has left, so that its clock runs.
func started(t *testing.T) *script {
	s := newScript(t, send.Live(latency))
	s.write(0, idr)
	s.HandleFate(s.expect(0)[0].Tag, send.Received)
	return s
}

func TestWhatIsShedAfterWhatWait(t *testing.T) {
	for name, c := range map[string]struct {
		wait    time.Duration
		headers []byte
		want    []uint32
		asks    bool
	}{
		"nothing within half the latency": {249 * ms, []byte{unreferenced, reference}, []uint32{1, 2}, false},
		"then unreferenced frames":        {251 * ms, []byte{unreferenced, reference}, []uint32{2}, false},
		"after the latency, all":          {501 * ms, []byte{reference, reference}, nil, true},
		"but never a lone keyframe":       {time.Hour, []byte{reference, idr}, []uint32{2}, false},
		"the older of two keyframes":      {501 * ms, []byte{idr, reference, idr}, []uint32{3}, false},
	} {
		t.Run(name, func(t *testing.T) {
			s := started(t)
			s.write(1, c.headers...)
			s.wait(c.wait)
			for i, p := range s.expect(c.want...) {
				if p.Header.SequenceNumber != uint16(101+i) {
					t.Errorf("shedding left a gap before packet %d", p.Header.SequenceNumber)
				}
			}
			if asks := s.TakeKeyframeRequest(); asks != c.asks {
				t.Errorf("it asks for a keyframe: %v", asks)
			}
		})
	}
}

func TestNothingIsShedInSlowStart(t *testing.T) {
	for congested, want := range map[bool][]uint32{false: {1, 2, 3}, true: nil} {
		s := newScript(t, send.Live(latency))
		path := fast
		path.Congested = congested
		s.SetPath(path)
		s.write(0, idr, reference, reference, reference)
		s.Next(s.now, new(send.Packet))
		s.Poll(s.now)
		s.wait(900 * ms) // within 20 round trips
		s.expect(want...)
	}
}

func TestALostPacketIsRepairedUntilTheLatency(t *testing.T) {
	s := started(t)
	s.write(1, reference)
	original := s.expect(1)[0]
	s.wait(100 * ms)
	s.HandleFate(original.Tag, send.Lost)
	repair := s.expect(1)[0]
	// RFC 4588 §4: its own payload type, SSRC and number, and then the original's number and payload.
	want := []byte{0x80, 0x80 | 97, 0, 0, 0, 0, 0, 1, 0, 0, 0, ssrc + 1, 0, 101, reference, 0x80}
	if got := Must(repair.AppendTo(nil)); !bytes.Equal(got, want) || repair.Deadline != start.Add(latency) {
		t.Errorf("the repair is % x, until %v", got, repair.Deadline.Sub(start))
	}
	s.HandleFate(repair.Tag, send.Lost)
	s.expect(1)
	if s.Drained() || s.Poll(s.now).PollAt != start.Add(latency) {
		t.Errorf("it is done with the packet at %v", s.Poll(s.now).PollAt.Sub(start))
	}

	s.wait(400 * ms)
	s.HandleFate(repair.Tag, send.Lost)
	s.expect()
	report := s.TakeLossReport()
	if !s.Drained() || report.First != 100 || !slices.Equal(report.Outcomes, []send.Outcome{send.Received, send.Lost}) {
		t.Errorf("at the end: %+v", report)
	}
}

func TestWithoutAckVectorsTheTailIsProbed(t *testing.T) {
	s := newScript(t, send.Live(latency))
	s.SetPath(send.Path{RTT: 50 * ms})
	s.write(0, idr, reference)
	s.expect(0, 1)
	s.wait(119 * ms)
	s.expect()
	s.wait(ms)
	s.expect(1)
	s.HandleNACK(s.now, []rtcp.NackPair{{PacketID: 100}})
	s.expect(0)
}

func TestLosslessKeepsToTheWindowAndShedsNothing(t *testing.T) {
	s := newScript(t, send.Lossless(latency))
	s.write(0, bytes.Repeat([]byte{reference}, 1000)...)
	for _, step := range []struct {
		receipt rtpwire.Receipt
		sent    int
	}{
		{rtpwire.Receipt{}, 256},
		{rtpwire.Receipt{Read: 6}, 6},
		{rtpwire.Receipt{Read: 6, Window: 300}, 44},
		{rtpwire.Receipt{Read: 306, Window: 1000}, 694},
	} {
		s.wait(time.Hour)
		s.HandleReceipt(s.now, step.receipt)
		packets := s.take()
		if len(packets) != step.sent {
			t.Fatalf("after %+v it sends %d packets, want %d", step.receipt, len(packets), step.sent)
		}
		for _, p := range packets {
			s.HandleFate(p.Tag, send.Received)
		}
	}
	if !s.Unconfirmed() || !s.HandleReceipt(s.now, rtpwire.Receipt{Read: 1000}) || s.Unconfirmed() {
		t.Error("only the last receipt should end the stream")
	}
}

func TestOnlyAGapBeyondTheReceiversReachIsShortened(t *testing.T) {
	s := newScript(t, send.Live(latency))
	for _, step := range []struct {
		written, wire uint16
		arrives       bool
	}{
		{0, 0, true},
		{10_000, 10_000, true},
		{20_000, 20_000, false},
		{30_000, 20_002, true}, // 20,000 beyond the last that arrived
		{40_000, 30_002, true},
	} {
		Check(t, s.writePacket(step.written))
		p := s.expect(0)[0]
		if p.Header.SequenceNumber != step.wire || s.TagOf(step.wire) != p.Tag {
			t.Fatalf("%+v went out as %d", step, p.Header.SequenceNumber)
		}
		if step.arrives {
			s.HandleFate(p.Tag, send.Received)
		}
	}
	skip, _ := rtpwire.ParseSkip(s.Report(s.now).App[0].(*rtcp.ApplicationDefined))
	if skip != (rtpwire.Skip{From: 20_002, Total: 9998}) {
		t.Errorf("it announces %+v", skip)
	}
}

func TestALatePacketFromAShortenedGapIsNotSent(t *testing.T) {
	s := newScript(t, send.Live(latency))
	// On the wire, the last would have the number of the first.
	for _, seq := range []uint16{0, 30_000, 29_998} {
		Check(t, s.writePacket(seq))
	}
	if s.expect(0, 0); s.Stats().PacketsShed != 1 {
		t.Errorf("%+v", s.Stats())
	}
}

func TestPriorities(t *testing.T) {
	priority := func(policy send.Policy, audio, repair bool, order uint64) send.Priority {
		s := newScript(t, policy)
		s.SetTerms(send.Terms{RepairType: 97, ClockRate: 1000, Audio: audio})
		f := Must(send.Cut(Must(codec.New("opus", 48000, "")), []byte{0xfc}, 1000))
		f.Order = order
		Check(t, s.WriteFrame(s.now, f, start))
		if repair {
			s.HandleFate(s.take()[0].Tag, send.Lost)
		}
		return s.Poll(s.now).Priority
	}
	ranked := []send.Priority{
		priority(send.Live(latency), true, true, 9),
		priority(send.Live(latency), true, false, 8),
		priority(send.Live(latency), false, true, 7),
		priority(send.Live(latency), false, false, 1),
		priority(send.Lossless(latency), true, false, 2), // without deadlines, audio does not run ahead
	}
	for i, first := range ranked {
		for _, later := range ranked[i+1:] {
			if !first.Before(later) || later.Before(first) {
				t.Errorf("%+v does not go before %+v", first, later)
			}
		}
	}
}
