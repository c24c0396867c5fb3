package codec

import (
	"testing"
	"time"
)

// MPEG-TS gives its last picture only once the input has been silent for long enough to end.
func TestASilentInputIsNotBlamedOnItsKeyframes(t *testing.T) {
	var watch StartWatch
	now := time.Unix(1000, 0)
	watch.Observe(now, true, 1, H264)
	now = now.Add(time.Minute)
	frames := 0
	for ; frames < 100 && watch.Observe(now, false, 1, H264) == ""; frames++ {
		now = now.Add(time.Second)
	}
	if frames < 8 || frames > 11 {
		t.Errorf("the warning came after %d seconds of frames, want about 10", frames)
	}
}
