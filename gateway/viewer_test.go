package gateway

import (
	"io"
	"net"
	"net/http"
	"runtime"
	"testing"
	"time"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

// view returns the stream "live" as WebM.
func (s *testServer) view() io.ReadCloser {
	response, err := http.Get("http://" + s.address + "/live?format=webm")
	Check(s.t, err)
	s.t.Cleanup(func() { _ = response.Body.Close() })
	return response.Body
}

// stalledViewer asks for the stream, and reads none of it.
func (s *testServer) stalledViewer() {
	conn := Must(net.Dial("tcp", s.address))
	s.t.Cleanup(func() { _ = conn.Close() })
	Must(io.WriteString(conn, "GET /live?format=webm HTTP/1.1\r\nHost: localhost\r\n\r\n"))
	s.await(`subscribers{stream="live",transport="http"}`, 1)
}

func liveHeap() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

// It is not parallel, so that the heap is its own.
func TestAViewerThatStopsReadingCostsBoundedMemoryAndDelaysNobody(t *testing.T) {
	const frames, size = 800, 256 << 10 // 200 MiB
	s := serve(t, &Config{Timeout: time.Hour})
	out := s.publishHere("live")
	s.stalledViewer()
	other := Must(s.Subscribe(t.Context(), "live"))
	defer time.AfterFunc(patience, func() { _ = other.Close() }).Stop()
	key, delta := pictureFrame(0, size, true), pictureFrame(0, size, false)
	before := liveHeap()
	for i := range frames {
		f := delta
		if i%10 == 0 {
			f = key
		}
		f.PTS = time.Duration(i) * frameTime
		Check(t, out.Write(f))
		if got, err := other.Read(); err != nil || got.PTS != f.PTS {
			t.Fatalf("for frame %d the other subscriber got one at %v (%v)", i, got.PTS, err)
		}
	}
	grown := liveHeap() - before
	t.Logf("the heap grew by %d MiB", grown>>20)
	if grown > maxQueuedBytes+maxReplayBytes || s.metric(`shed_frames_total{stream="live"}`) == 0 {
		t.Errorf("the heap grew by %d MiB, or nothing was shed", grown>>20)
	}
}

func TestAViewerThatStopsReadingIsDropped(t *testing.T) {
	t.Parallel()
	s := serve(t, &Config{Timeout: time.Second})
	out := s.publishHere("live")
	s.stalledViewer()
	n := 0
	eventually(t, "its place is free", func() bool {
		Check(t, out.Write(pictureFrame(n, 200_000, true)))
		n++
		return s.metric("sessions") == 1
	})
}

func TestAViewerEndsInOrderOrByLeaving(t *testing.T) {
	t.Parallel()
	s := serve(t, &Config{MaxSubscribers: 1})
	out := s.publishHere("live")
	Check(t, s.view().Close())
	s.await("sessions", 1) // although no frame has come that it could fail to take

	viewer := s.view()
	s.expect(503, "limit of 1 subscribers", "GET /live?format=webm", "", "")
	Check(t, out.Write(pictureFrame(0, 5000, true)))
	Check(t, out.Close())
	if body, err := io.ReadAll(viewer); err != nil || len(body) < 5000 {
		t.Errorf("%d bytes, and then %v", len(body), err)
	}
}
