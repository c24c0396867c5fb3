package gateway

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/rtp/codecs"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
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

// Whichever viewer's goroutine cuts a frame, the others must get the next picture ID (RFC 7741 §4.2).
func TestViewersGetConsecutivePictureIDs(t *testing.T) {
	s := serve(t, &Config{Latency: 10 * time.Second})
	out := s.call(patient, sdpdccp.SendOnly, "VP8").Streams()[0]
	var viewers []*rtpdccp.Stream
	for range 3 {
		viewers = append(viewers, s.call(patient, sdpdccp.RecvOnly, "VP8").Streams()[0])
	}
	s.await(dccpWatchers, float64(len(viewers)))
	const frames = 20
	for n := range frames {
		writePicture(t, out, n, 100, n == 0)
	}
	for _, in := range viewers {
		Check(t, in.SetReadDeadline(time.Now().Add(time.Minute)))
		var ids []uint16
		for range frames {
			p, _, err := in.ReadRTP()
			Check(t, err)
			var vp8 codecs.VP8Packet
			Must(vp8.Unmarshal(p.Payload))
			ids = append(ids, vp8.PictureID)
		}
		for n, id := range ids {
			if id != ids[0]+uint16(n) {
				t.Fatalf("the picture IDs are %v", ids)
			}
		}
	}
}
