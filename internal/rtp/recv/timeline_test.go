package recv_test

import (
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/rtp/recv"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
)

func frameAt(arrival time.Duration, timestamp int64) *recv.Frame {
	return &recv.Frame{Arrival: start.Add(arrival), Timestamp: timestamp}
}

// reportAt says that a timestamp belongs to a time, which is counted from some moment of the sender's clock.
func reportAt(senderTime time.Duration, timestamp uint32) recv.SenderReport {
	ntp := 3_900_000_000<<32 + uint64(senderTime.Seconds()*(1<<32))
	return recv.SenderReport{Arrival: start, NTPTime: ntp, Timestamp: timestamp}
}

func TestAStreamIsPlacedByTheBestThatIsKnown(t *testing.T) {
	// The first stream's first frame is sent at 1 s by the sender's clock. The second's arrives 100 ms after it.
	ownPTS := reportAt(0, 1<<32-48000)
	ownPTS.Start = &rtpwire.StreamStart{Position: 7 * 48000}
	for name, c := range map[string]struct {
		report  recv.SenderReport
		maxSkew time.Duration
		want    time.Duration
	}{
		"its arrival":               {recv.SenderReport{}, 0, 100 * ms},
		"its report":                {reportAt(time.Second, 1<<32-12000), 0, 750 * ms},
		"its report, however far":   {reportAt(time.Minute, 24000), 0, 59 * time.Second},
		"not another clock's":       {reportAt(time.Minute, 24000), 5 * time.Second, 100 * ms},
		"the sender's own PTS":      {ownPTS, 0, 8500 * ms},
		"a report within the limit": {reportAt(3*time.Second, 24000), 5 * time.Second, 2 * time.Second},
	} {
		line := recv.Timeline{MaxSkew: c.maxSkew}
		first, second := line.NewClock(90000, false), line.NewClock(48000, true)
		first.SetReport(reportAt(0, 10_000))
		second.SetReport(c.report)
		if pts := first.PTS(frameAt(0, 100_000)); pts != 0 {
			t.Errorf("the first frame is at %v", pts)
		}
		a, b := second.PTS(frameAt(100*ms, 24000)), second.PTS(frameAt(time.Hour, 24960))
		if a != c.want || b != a+20*ms {
			t.Errorf("by %s: frames at %v and %v, want %v and 20 ms later", name, a, b, c.want)
		}
	}
}

// Picture and sound are captured together, and the picture arrives 150 ms later.
func TestReportsBringThePictureIntoStep(t *testing.T) {
	line := recv.Timeline{Glide: true}
	sound, picture := line.NewClock(48000, true), line.NewClock(90000, false)
	const soundZero, pictureZero, late, frameTime = 1<<32 - 5000, 777, 150 * ms, 20 * ms
	var apart, last time.Duration
	for n := range int64(200) {
		if n == 50 {
			if apart != late {
				t.Fatalf("before any report, they are %v apart", apart)
			}
			// The reports are of different moments.
			sound.SetReport(reportAt(time.Second, (soundZero+48000)%(1<<32)))
			picture.SetReport(reportAt(500*ms, pictureZero+45000))
		}
		at := time.Duration(n) * frameTime
		heard := sound.PTS(frameAt(at, soundZero+960*n))
		seen := picture.PTS(frameAt(at+late, pictureZero+1800*n))
		if heard != at || n > 0 && seen-last < frameTime*7/8 {
			t.Fatalf("frame %d: the sound is at %v, and the picture goes from %v to %v", n, heard, last, seen)
		}
		apart, last = seen-heard, seen
	}
	if apart.Abs() > 2*ms {
		t.Errorf("they end %v apart", apart)
	}
}
