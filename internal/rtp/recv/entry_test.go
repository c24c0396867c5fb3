package recv_test

import (
	"testing"
	"time"

	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/rtp/recv"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

const timingID rtpwire.ExtensionID = 3

func newTimedScript(t *testing.T) *script {
	s := newScript(t, recv.Live(500*ms, 1<<20))
	s.SetTerms(recv.Terms{TimingExtension: timingID})
	s.SetPath(recv.Path{RTT: 50 * ms})
	return s
}

// addTimed adds a frame's last packet. entered is on the sender's clock, which is about to wrap at zero.
func (s *script) addTimed(number uint16, entered, waited time.Duration) {
	var value [rtpwire.TimingLen]byte
	rtpwire.Timing{Entered: uint32(entered/(100*time.Microsecond)) - 99, Waited: waited}.Put(&value)
	p := &rtp.Packet{Header: rtp.Header{SSRC: peerSSRC, SequenceNumber: number}, Payload: []byte{1}}
	timingID.Set(&p.Header, value[:])
	s.Add(s.now, parsed(p), 90000, s.allowance)
}

func TestEntryTimesFollowADriftingClock(t *testing.T) {
	for _, drift := range []float64{-1e-4, 1e-4} {
		s := newTimedScript(t)
		for n := range 36_000 {
			entered := time.Duration(n) * 100 * ms
			waited, jitter := 100*ms+time.Duration(n%5)*50*ms, time.Duration(n%7)*3*ms
			s.now = start.Add(entered + waited + jitter)
			s.addTimed(uint16(n), time.Duration(float64(entered)*(1+drift)), waited)
			p, _, _ := s.Next(s.now, recv.Demand{})
			if off := p.Entered.Sub(start.Add(entered)); off.Abs() > 3*ms || p.Extension {
				t.Fatalf("with a drift of %v, frame %d is %v off, and has the header %+v", drift, n, off, p.Header)
			}
		}
	}
}

func TestAGapIsWaitedForUntilItsFramesDeadline(t *testing.T) {
	for _, c := range []struct{ waited, giveUpAt time.Duration }{
		{0, 500 * ms},
		{200 * ms, 500 * ms},
		{450 * ms, 610 * ms}, // it gets one round of repair all the same
	} {
		s := newTimedScript(t)
		s.addTimed(1, 0, 0)
		_, err := s.expect(recv.Demand{}, -1)
		Check(t, err)
		s.wait(c.waited)
		s.addTimed(3, 0, c.waited)
		if retryAt, _ := s.expect(recv.Demand{}); retryAt.Sub(start) != c.giveUpAt {
			t.Errorf("a frame that left after %v is waited for until %v", c.waited, retryAt.Sub(start))
		}
	}
}

func TestWithoutTheExtensionTimestampsGiveTheEntryTimes(t *testing.T) {
	s := newTimedScript(t)
	for n := range 10 {
		entered := start.Add(time.Duration(n) * 40 * ms)
		s.now = entered.Add(time.Duration(n%3) * 9 * ms)
		header := rtp.Header{SSRC: peerSSRC, SequenceNumber: uint16(n), Timestamp: uint32(n*3600 - 9000)}
		s.Add(s.now, parsed(&rtp.Packet{Header: header, Payload: []byte{1}}), 90000, s.allowance)
		if p, _, _ := s.Next(s.now, recv.Demand{}); !p.Entered.Equal(entered) {
			t.Errorf("frame %d is %v off", n, p.Entered.Sub(entered))
		}
	}
}
