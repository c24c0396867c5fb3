package gateway

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/gatewaytest"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/media"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

var vp8Track = media.Track{Codec: rtpdccp.Codec{Name: "VP8", ClockRate: 90000}}

// publishHere publishes VP8 from the test itself.
func (s *testServer) publishHere(name string) *Publication {
	s.t.Helper()
	out, err := s.Publish(s.t.Context(), name, vp8Track)
	Check(s.t, err)
	return out
}

func pictureFrame(number, size int, key bool) media.Frame {
	data := gatewaytest.Picture(number, size, key)
	return media.Frame{Frame: rtpdccp.Frame{Data: data, PTS: time.Duration(number) * frameTime}}
}

func TestAProgramPublishesAndSubscribes(t *testing.T) {
	t.Parallel()
	s := serve(t, nil)
	if _, err := s.Subscribe(t.Context(), "live"); !errors.Is(err, ErrNoStream) {
		t.Errorf("without a publisher: %v", err)
	}
	if _, err := s.Publish(t.Context(), "live", media.Track{Codec: rtpdccp.Codec{Name: "theora"}}); err == nil {
		t.Error("an unknown codec was published")
	}
	out := s.publishHere("live")
	if _, err := s.Publish(t.Context(), "live", vp8Track); err == nil {
		t.Error("a second publisher displaced the first")
	}
	in := Must(s.Subscribe(t.Context(), "live"))
	remote := record(s.call(patient, sdpdccp.RecvOnly, "VP8").Streams()[0])
	s.await(dccpWatchers, 1)
	if got := fmt.Sprint(s.Streams()); got != "[{live [VP8] 2}]" {
		t.Errorf("the streams are %s", got)
	}

	Check(t, out.Write(pictureFrame(0, 100, false)))
	eventually(t, "a keyframe is asked for", taken(out.KeyframeRequests()))
	if out.Write(media.Frame{}) == nil || out.Write(media.Frame{Track: 1}) == nil {
		t.Error("an empty frame, or one of no track, was taken")
	}
	for i := 1; i <= 3; i++ {
		f := pictureFrame(i, 3000, i == 1)
		Check(t, out.Write(f))
		clear(f.Data) // the caller may use its buffer again
	}
	Check(t, out.Close())
	if err := out.Write(pictureFrame(4, 100, true)); !errors.Is(err, net.ErrClosed) {
		t.Errorf("a write after the end: %v", err)
	}

	sent := remote.all(t)
	for i := 1; i <= 3; i++ {
		want, f := pictureFrame(i, 3000, i == 1), Must(in.Read())
		if !bytes.Equal(f.Data, want.Data) || f.PTS != want.PTS || !bytes.Equal(sent[i-1].Data, want.Data) {
			t.Errorf("frame %d has changed", i)
		}
	}
	if _, err := in.Read(); !errors.Is(err, io.EOF) {
		t.Errorf("the subscription ends with %v", err)
	}
	s.await("sessions", 0)
}

func TestAFailedPublisherReachesEverySubscriberThroughAnEdge(t *testing.T) {
	t.Parallel()
	origin := serve(t, nil)
	edge := serve(t, &Config{Upstream: origin.address})
	publisher := origin.call(patient, sdpdccp.SendOnly, "VP8")
	remote := record(edge.call(patient, sdpdccp.RecvOnly, "VP8").Streams()[0])
	local := Must(edge.Subscribe(t.Context(), "live"))
	viewer := edge.view()
	_, session := edge.joinByWebRTC()
	edge.await(dccpWatchers, 1)
	edge.await(webrtcWatchers, 1)
	writePicture(t, publisher.Streams()[0], 0, 50_000, true)
	origin.await(`received_frames_total{stream="live"}`, 1)
	publisher.Abort()

	eventually(t, "the DCCP subscriber ends", func() bool { return len(remote.ended) > 0 })
	if err := <-remote.ended; errors.Is(err, io.EOF) || len(remote.now()) != 1 {
		t.Errorf("over DCCP: %d frames, and then %v", len(remote.now()), err)
	}
	Must(local.Read())
	if _, err := local.Read(); err == nil || errors.Is(err, io.EOF) {
		t.Errorf("in the program: %v", err)
	}
	if body, err := io.ReadAll(viewer); err == nil || len(body) < 50_000 {
		t.Errorf("over HTTP: %d bytes, and then %v", len(body), err)
	}
	edge.await("sessions", 0)
	edge.expect(502, "broke off", "GET "+session.Get("Location"), "", "")
}
