package gateway

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

func TestAFastForwardMeetsTheLivePictureAndLosesNoFrame(t *testing.T) {
	for _, age := range []time.Duration{2 * time.Second, 10 * time.Second, 19 * time.Second} {
		synctest.Test(t, func(t *testing.T) {
			st := makeStream("live")
			st.tracks.Add(track{kind: video}, track{kind: audio})
			total := int((age + 5*time.Second) / frameTime)
			began := time.Now()
			go func() {
				defer st.finish()
				for n := range total {
					pts := time.Duration(n) * frameTime
					st.distribute(&frame{Frame: rtpdccp.Frame{PTS: pts, Keyframe: n == 0}}, n == 0)
					st.distribute(&frame{Frame: rtpdccp.Frame{PTS: pts, Keyframe: true}, track: 1}, false)
					time.Sleep(frameTime)
				}
			}()
			time.Sleep(age + frameTime/2)
			sub := newSubscriber(st, overWebRTC, []sink{readerSink{}, readerSink{}})
			sub.start = byFastForward
			st.join(sub)
			joined := time.Now()

			var counts [2]int
			last := [2]time.Duration{-1, -1}
			for f, ok := sub.next(nil); ok; f, ok = sub.next(nil) {
				since := time.Since(joined)
				behind := time.Since(began) - time.Duration(counts[0])*frameTime
				isLate := f.track == 0 && since > fastForwardTime && behind > frameTime
				if f.PTS <= last[f.track] || (f.PTS-since).Abs() > frameTime || isLate {
					t.Errorf("%v late: after %v, track %d is at %v, and %v behind", age, since, f.track, f.PTS, behind)
					break
				}
				last[f.track] = f.PTS
				counts[f.track]++
			}
			<-st.ended
			if sounds := int(5*time.Second/frameTime) - 1; counts != [2]int{total, sounds} {
				t.Errorf("%v late: %v frames, want %d and %d", age, counts, total, sounds)
			}
		})
	}
}

func TestTheReplayIsBounded(t *testing.T) {
	for name, c := range map[string]struct {
		kept, size int
		step       time.Duration
	}{
		"by age":   {21, 1, time.Second},
		"by count": {4096, 1, 0},
		"by size":  {16, 1 << 20, 0},
	} {
		var r replay
		now, f := time.Now(), &frame{Frame: rtpdccp.Frame{Data: make([]byte, c.size)}}
		for i := range c.kept + 1 {
			if len(r.frames) != i {
				t.Fatalf("%s: it keeps %d of %d frames", name, len(r.frames), i)
			}
			r.add(now.Add(time.Duration(i)*c.step), f, i == 0)
		}
		if r.frames != nil {
			t.Errorf("%s: it keeps %d frames", name, len(r.frames))
		}
	}
}
