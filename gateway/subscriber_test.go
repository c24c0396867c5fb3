package gateway

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

func TestAWaitingSubscriberAsksAgainEachSecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		st, _ := streamWith(0)
		for n := range time.Duration(140) { // 2.8 s
			st.distribute(&frame{Frame: rtpdccp.Frame{PTS: n * frameTime}}, false)
			time.Sleep(frameTime)
		}
		if asked := st.keyRequests.Load(); asked != 3 {
			t.Errorf("%d requests for a keyframe, want 3", asked)
		}
	})
}
