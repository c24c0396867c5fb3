package gateway

import (
	"net/http"
	"testing"
	"time"

	"github.com/pion/ice/v4"
	"github.com/pion/webrtc/v4"

	"github.com/dccpmedia/dccpmedia/internal/testkit/gatewaytest"
	"github.com/dccpmedia/dccpmedia/internal/testkit/mortal"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

func (s *testServer) mortalPublisher(codecs ...string) (*rtpdccp.Session, *mortal.Socket) {
	socket := mortal.Listen(s.t)
	cfg := negotiator.Config{Endpoint: socket.Endpoint(s.t), RTP: patient.RTP}
	return s.call(cfg, sdpdccp.SendOnly, codecs...), socket
}

// publishThree writes a keyframe and two more from time zero, and waits until r has total frames.
func publishThree(t *testing.T, st *rtpdccp.Stream, r *recording, total int) {
	t.Helper()
	for i := range 3 {
		writePicture(t, st, i, 500, i == 0)
	}
	eventually(t, "the frames arrive", func() bool { return len(r.now()) == total })
}

func expectForward(t *testing.T, frames []rtpdccp.Frame) {
	t.Helper()
	for i := 1; i < len(frames); i++ {
		if frames[i].PTS <= frames[i-1].PTS {
			t.Errorf("frame %d is at %v, after one at %v", i, frames[i].PTS, frames[i-1].PTS)
		}
	}
}

func TestANewPublisherTakesOverFromASilentOne(t *testing.T) {
	t.Parallel()
	s := serve(t, &Config{Timeout: time.Hour})
	first, socket := s.mortalPublisher("VP8", "opus")
	r := record(s.call(patient, sdpdccp.RecvOnly, "VP8").Streams()[0])
	pc := peerConnection(t)
	Must(pc.AddTransceiverFromKind(picture, webrtc.RTPTransceiverInit{Direction: receives}))
	tracks := onTrack(pc)
	Check(t, gatewaytest.Join(t.Context(), s.address+"/live", pc))
	s.await(dccpWatchers, 1)
	s.await(webrtcWatchers, 1)
	publishThree(t, first.Streams()[0], r, 3)

	socket.Kill()
	s.expect(http.StatusUnprocessableEntity, "", "POST /live", "", dccpOffer(t, patient, sdpdccp.SendOnly, "theora"))
	second := s.call(patient, sdpdccp.SendOnly, "opus", "VP8")
	publishThree(t, second.Streams()[1], r, 6)
	s.await("sessions", 3)

	browser := <-tracks
	Check(t, browser.SetReadDeadline(time.Now().Add(patience)))
	last, _, err := browser.ReadRTP()
	Check(t, err)
	for range 5 {
		p, _, err := browser.ReadRTP()
		Check(t, err)
		if p.SequenceNumber != last.SequenceNumber+1 || int32(p.Timestamp-last.Timestamp) <= 0 {
			t.Errorf("over WebRTC, %v follows %v", p, last)
		}
		last = p
	}
	Check(t, second.Close())
	expectForward(t, r.all(t))
}

func TestASilentWebRTCPublisherGivesWayAndAnIdleOneDoesNot(t *testing.T) {
	t.Parallel()
	s := serve(t, &Config{Timeout: time.Hour})
	socket := mortal.Listen(t)
	mux := ice.NewUDPMuxDefault(ice.UDPMuxParams{UDPConn: socket})
	t.Cleanup(func() { _ = mux.Close() })
	var settings webrtc.SettingEngine
	settings.SetICEUDPMux(mux)
	settings.SetNetworkTypes([]webrtc.NetworkType{webrtc.NetworkTypeUDP4})
	settings.SetIncludeLoopbackCandidate(true)
	settings.SetICEMulticastDNSMode(ice.MulticastDNSModeDisabled)
	pc := Must(webrtc.NewAPI(webrtc.WithSettingEngine(settings)).NewPeerConnection(webrtc.Configuration{}))
	t.Cleanup(func() { _ = pc.GracefulClose() })
	Must(pc.AddTransceiverFromKind(picture, webrtc.RTPTransceiverInit{Direction: sends}))
	Check(t, gatewaytest.Join(t.Context(), s.address+"/live", pc))
	r := record(s.call(patient, sdpdccp.RecvOnly, "VP8").Streams()[0])
	s.await(dccpWatchers, 1)

	s.expect(http.StatusConflict, "", "POST /live", "", dccpOffer(t, patient, sdpdccp.SendOnly, "VP8"))
	socket.Kill()
	publishThree(t, s.call(patient, sdpdccp.SendOnly, "VP8").Streams()[0], r, 3)
}

func TestATakeoverWithOtherTracksBeginsANewStream(t *testing.T) {
	t.Parallel()
	s := serve(t, &Config{Timeout: time.Hour})
	_, socket := s.mortalPublisher("VP9")
	old := record(s.call(patient, sdpdccp.RecvOnly, "VP9").Streams()[0])
	s.await(dccpWatchers, 1)
	socket.Kill()
	second := s.call(patient, sdpdccp.SendOnly, "VP8")
	eventually(t, "the old subscriber ends", func() bool { return len(old.ended) > 0 })

	r := record(s.call(patient, sdpdccp.RecvOnly, "VP8").Streams()[0])
	s.await(dccpWatchers, 1)
	publishThree(t, second.Streams()[0], r, 3)
	Check(t, second.Close())
	s.await("sessions", 0)
}

func TestGraceOutlastsAFailureButNotAnOrderlyEnd(t *testing.T) {
	t.Parallel()
	s := serve(t, &Config{Grace: time.Hour})
	first := s.call(patient, sdpdccp.SendOnly, "VP8")
	r := record(s.call(patient, sdpdccp.RecvOnly, "VP8").Streams()[0])
	s.await(dccpWatchers, 1)
	publishThree(t, first.Streams()[0], r, 3)
	first.Abort()
	time.Sleep(500 * time.Millisecond)
	second := s.call(patient, sdpdccp.SendOnly, "VP8")
	publishThree(t, second.Streams()[0], r, 6)
	Check(t, second.Close())
	expectForward(t, r.all(t))
	s.await("sessions", 0)
}

func TestGraceRunsOut(t *testing.T) {
	t.Parallel()
	const grace = time.Second
	s := serve(t, &Config{Grace: grace})
	publisher := s.call(patient, sdpdccp.SendOnly, "VP8")
	subscriber := s.call(patient, sdpdccp.RecvOnly, "VP8")
	s.await(dccpWatchers, 1)
	began := time.Now()
	publisher.Abort()
	eventually(t, "the subscriber ends", taken(subscriber.Done()))
	if took := time.Since(began); took < grace {
		t.Errorf("the subscriber ended after %v", took)
	}
	s.await("streams", 0)
}

func TestAnEdgeCallsItsUpstreamAgain(t *testing.T) {
	t.Parallel()
	origin := serve(t, nil)
	edge := serve(t, &Config{Upstream: origin.address, Grace: time.Hour})
	first := origin.call(patient, sdpdccp.SendOnly, "VP8")
	r := record(edge.call(patient, sdpdccp.RecvOnly, "VP8").Streams()[0])
	edge.await(dccpWatchers, 1)
	origin.await(dccpWatchers, 1)
	publishThree(t, first.Streams()[0], r, 3)

	Check(t, origin.endpoint.Close()) // it resets its connections, as a restarted origin would
	_ = origin.Close()
	restarted := &testServer{Must(Listen(origin.address, nil)), t, origin.address}
	defer restarted.Close()
	second := restarted.call(patient, sdpdccp.SendOnly, "VP8")
	restarted.await(dccpWatchers, 1)
	publishThree(t, second.Streams()[0], r, 6)
	Check(t, second.Close())
	expectForward(t, r.all(t))
	edge.await("sessions", 0)
}
