package send_test

import (
	"testing"
	"time"

	"github.com/pion/rtp"

	"github.com/dccpmedia/dccpmedia/internal/rtp/send"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

func TestSenderReportsFollowTheSource(t *testing.T) {
	for name, timestampAt := range map[string]func(ms int64) int64{
		"100 ppm fast": func(ms int64) int64 { return ms + ms/10_000 },
		"100 ppm slow": func(ms int64) int64 { return ms - ms/10_000 },
		"a jump":       func(ms int64) int64 { return ms + min(ms/10_700_000, 1)*60_000 },
	} {
		s := newScript(t, send.Live(latency))
		const threeHours = 3 * 3600 * 1000
		for n := int64(0); n <= threeHours/100; n++ {
			s.now = start.Add(time.Duration(n) * 100 * ms)
			header := rtp.Header{SequenceNumber: uint16(n), Timestamp: uint32(timestampAt(100*n)) - 5000, Marker: true}
			Check(t, s.WritePacket(s.now, header, []byte{1}, 1000, 0))
			s.take()
		}
		if off := int64(s.Report(s.now).Media.RTPTime+5000) - timestampAt(threeHours); off < -20 || off > 20 {
			t.Errorf("%s: the report is %d ms off", name, off)
		}
	}
}

func TestAFileThatIsWrittenAheadIsNotShed(t *testing.T) {
	s := newScript(t, send.Live(latency))
	var line send.Timeline
	for n := range 100 {
		f := s.frame(reference)
		f.PTS = time.Duration(n) * 40 * ms
		Check(t, s.WriteFrame(s.now, f, line.Zero(s.now, f.PTS)))
	}
	// The path is just as fast as the file.
	for p := new(send.Packet); s.Poll(s.now).HasPacket; s.wait(40 * ms) {
		s.Next(s.now, p)
	}
	if sent := s.Stats().FramesSent; sent != 100 {
		t.Errorf("%d frames left", sent)
	}
}

func TestALiveBacklogGivesWayToANewerKeyframe(t *testing.T) {
	s := newScript(t, send.Live(latency))
	s.SetPath(send.Path{AllowedRate: 1e12, RTT: 300 * ms}) // in slow start
	write := func(n int, header byte, age time.Duration) {
		f := s.frame(header)
		f.PTS = time.Duration(n) * ms
		f.Entered = s.now.Add(-age)
		Check(t, s.WriteFrame(s.now, f, start))
	}
	write(0, idr, 2*latency)
	write(1, reference, 2*latency)
	write(2, reference, 0)
	s.expect(0, 1, 2) // with nothing newer, they keep the rate growing

	s = newScript(t, send.Live(latency))
	s.SetPath(send.Path{AllowedRate: 1e12, RTT: 300 * ms})
	write(0, idr, 2*latency)
	write(1, reference, 2*latency)
	write(2, idr, 0)
	s.expect(2)
}

func TestTheApplicationMayNameAPlaceToStart(t *testing.T) {
	s := newScript(t, send.Live(latency))
	s.RefuseFrame(time.Hour)
	s.write(1, reference)
	f := s.frame(reference)
	f.PTS = 2 * ms
	f.Start = true
	Check(t, s.WriteFrame(s.now, f, start))
	s.write(3, reference)
	s.expect(2, 3)
}
