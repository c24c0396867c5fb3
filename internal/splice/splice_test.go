package splice

import (
	"testing"
	"time"
)

func TestTimeRunsForwardAcrossBreaks(t *testing.T) {
	const ms, video, audio = time.Millisecond, 0, 1
	var line Line
	began := time.Now()
	for i, step := range []struct {
		afterBreak    bool
		track         int
		at, pts, want time.Duration
	}{
		{true, video, 0, 5000 * ms, 5000 * ms}, // the first session stays where it is
		{false, video, 40 * ms, 5120 * ms, 5120 * ms},
		{false, video, 80 * ms, 5040 * ms, 5040 * ms},
		{false, audio, 100 * ms, 5100 * ms, 5100 * ms},
		{true, audio, 3100 * ms, 0, 8120 * ms}, // a break of 3 s
		{false, video, 3200 * ms, 70 * ms, 8190 * ms},
		{true, audio, 3200 * ms, time.Minute, 8390 * ms},       // one of no length
		{false, video, 3200 * ms, 59 * time.Second, 8390 * ms}, // the picture starts a second before the sound
		{false, audio, 3220 * ms, time.Minute + 20*ms, 9410 * ms},
		{true, video, 100 * time.Hour, 0, time.Hour + 9410*ms},
	} {
		if step.afterBreak {
			line.Break()
		}
		if got := line.Place(began.Add(step.at), step.track, step.pts); got != step.want {
			t.Errorf("frame %d is at %v, want %v", i, got, step.want)
		}
	}
}
