package gateway

import (
	"bytes"
	"net/http"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/gatewaytest"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

func TestALateSubscriberAsksForAKeyframeAndStartsThere(t *testing.T) {
	t.Parallel()
	origin := serve(t, nil)
	edge := serve(t, &Config{Upstream: origin.address})
	publisher := origin.call(patient, sdpdccp.SendOnly, "VP8")
	out := publisher.Streams()[0]
	writePicture(t, out, 0, 500, true)
	origin.await(`received_frames_total{stream="live"}`, 1)
	time.Sleep(replayAge)

	late, next := record(edge.call(patient, sdpdccp.RecvOnly, "VP8").Streams()[0]), 1
	edge.await(dccpWatchers, 1)
	eventually(t, "the publisher is asked for a keyframe", func() bool {
		writePicture(t, out, next, 500, false)
		next++
		return taken(out.KeyframeRequests())()
	})
	for i := range 10 {
		writePicture(t, out, next+i, 500, i == 0)
	}
	Check(t, publisher.Close())

	frames := late.all(t)
	if len(frames) != 10 {
		t.Fatalf("%d frames, want 10", len(frames))
	}
	for i, f := range frames {
		if !bytes.Equal(f.Data, gatewaytest.Picture(next+i, 500, i == 0)) || f.PTS != time.Duration(i)*frameTime {
			t.Errorf("frame %d is number %d at %v", i, gatewaytest.Number(f.Data)-next, f.PTS)
		}
	}
	origin.await("sessions", 0)
	edge.await("sessions", 0)
}

func TestOnePullServesAllAndEndsWithTheLast(t *testing.T) {
	t.Parallel()
	origin := serve(t, nil)
	edge := serve(t, &Config{Upstream: origin.address})
	origin.call(patient, sdpdccp.SendOnly, "VP8", "opus")
	first, second := edge.call(patient, sdpdccp.RecvOnly, "VP8"), edge.call(patient, sdpdccp.RecvOnly, "opus")
	edge.await(dccpWatchers, 2)
	origin.await(dccpWatchers, 1)
	Check(t, first.Close())
	edge.await("sessions", 2)
	Check(t, second.Close())
	edge.await("sessions", 0)
	origin.await(dccpWatchers, 0)
}

func TestASlowSubscriberShedsAndHoldsNobodyBack(t *testing.T) {
	t.Parallel()
	const frames, size, gop = 150, 2500, 25 // 1 Mbit/s
	s := serve(t, nil)
	publisher := s.call(patient, sdpdccp.SendOnly, "VP8")
	narrow, _ := behindBottleneck(t, 300e3)
	slow := record(s.call(narrow, sdpdccp.RecvOnly, "VP8").Streams()[0])
	fast := record(s.call(patient, sdpdccp.RecvOnly, "VP8").Streams()[0])
	s.await(dccpWatchers, 2)
	for i, ticks := 0, time.Tick(frameTime); i < frames; i++ {
		writePicture(t, publisher.Streams()[0], i, size, i%gop == 0)
		<-ticks
	}
	eventually(t, "the metrics show shedding", func() bool { return s.metric(`shed_frames_total{stream="live"}`) > 0 })
	Check(t, publisher.Close())

	if got := len(fast.all(t)); got != frames {
		t.Errorf("the fast subscriber has %d of %d frames", got, frames)
	}
	got, last := slow.all(t), -1
	if len(got) == 0 || len(got) > frames*2/3 {
		t.Errorf("the slow subscriber has %d of %d frames", len(got), frames)
	}
	for _, f := range got {
		n := gatewaytest.Number(f.Data)
		if !f.Keyframe && n != last+1 {
			t.Errorf("frame %d follows %d, and cannot be decoded", n, last)
		}
		last = n
	}
}

func TestSubscribersEndInOrder(t *testing.T) {
	t.Parallel()
	for name, end := range map[string]func(*testServer, *rtpdccp.Session){
		"the publisher closes": func(s *testServer, publisher *rtpdccp.Session) { Check(s.t, publisher.Close()) },
		"the server closes":    func(s *testServer, _ *rtpdccp.Session) { Check(s.t, s.Close()) },
		"the stream is deleted": func(s *testServer, _ *rtpdccp.Session) {
			s.expect(http.StatusOK, "", "DELETE /live", "", "")
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := serve(t, nil)
			publisher := s.call(patient, sdpdccp.SendOnly, "VP8")
			r := record(s.call(patient, sdpdccp.RecvOnly, "VP8").Streams()[0])
			s.await(dccpWatchers, 1)
			writePicture(t, publisher.Streams()[0], 0, 50_000, true)
			s.await(`received_frames_total{stream="live"}`, 1)
			if end(s, publisher); len(r.all(t)) != 1 {
				t.Error("the frame is missing")
			}
			eventually(t, "the publisher's call ends", taken(publisher.Done()))
		})
	}
}

// stuckSink is a leg that takes nothing.
type stuckSink struct {
	sink
	rate bitrate
}

func (s stuckSink) target() bitrate { return s.rate }

func streamWith(rates ...bitrate) (*stream, []*subscriber) {
	st := makeStream("")
	st.addTrack(track{kind: video})
	for _, rate := range rates {
		st.join(newSubscriber(st, overDCCP, []sink{stuckSink{rate: rate}}))
	}
	return st, st.subscribers
}

func TestAFullQueueResumesAtAKeyframe(t *testing.T) {
	st, subscribers := streamWith(0)
	queue := subscribers[0].queue
	send := func(n int, key bool) {
		st.distribute(&frame{Frame: rtpdccp.Frame{PTS: time.Duration(n), Keyframe: key}}, key)
	}
	for i := range maxQueuedFrames + 5 {
		send(i, i == 0)
	}
	for range maxQueuedFrames {
		<-queue
	}
	send(1000, false)
	if len(queue) != 0 || len(st.keyframeWanted.All()[0]) != 1 {
		t.Fatalf("after an overflow: %d queued, %d requests", len(queue), len(st.keyframeWanted.All()[0]))
	}
	send(1002, true)
	send(1001, false) // of an open GOP, and refers to what was shed
	send(1003, false)
	if len(queue) != 2 || (<-queue).PTS != 1002 || (<-queue).PTS != 1003 || subscribers[0].overflowed.Load() != 7 {
		t.Errorf("it did not resume with 1002 and 1003, or shed %d and not 7", subscribers[0].overflowed.Load())
	}
}

func TestThePublisherFollowsTheFastestSubscriber(t *testing.T) {
	if st, _ := streamWith(300e3, 2e6, 500e3); st.target(0) != 2e6 {
		t.Errorf("the target is %v", st.target(0))
	}
	if st, _ := streamWith(); st.target(0) != unlimited {
		t.Errorf("without subscribers the target is %v", st.target(0))
	}
}
