package gateway

import (
	"maps"
	"net/http"
	"slices"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// metrics reads the server's figures when it is asked, so a stream that has ended leaves no
// series behind.
type metrics struct {
	server   *Server
	handler  http.Handler
	refusals *prometheus.CounterVec
}

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("gateway_"+name, help, labels, nil)
}

var (
	streamsDesc     = describe("streams", "Streams, with those whose publisher is still connecting.")
	sessionsDesc    = describe("sessions", "Publishers and subscribers, with those that are connecting or closing.")
	subscribersDesc = describe("subscribers", "Connected subscribers.", "stream", "transport")
	framesDesc      = describe("received_frames_total", "Frames from the publisher.", "stream")
	bytesDesc       = describe("received_bytes_total", "Bytes in frames from the publisher.", "stream")
	forwardedDesc   = describe("forwarded_frames_total", "Frames handed to subscribers' connections.", "stream")
	shedDesc        = describe("shed_frames_total", "Frames left out for slow subscribers.", "stream")
	keyframesDesc   = describe("keyframe_requests_total",
		"Keyframes that subscribers needed, before requests are merged.", "stream")
)

func newMetrics(s *Server) *metrics {
	m := &metrics{server: s}
	refusals := prometheus.CounterOpts{Name: "gateway_refusals_total", Help: "Refused HTTP requests."}
	m.refusals = prometheus.NewCounterVec(refusals, []string{"status"})
	registry := prometheus.NewRegistry()
	registry.MustRegister(m, m.refusals)
	registry.MustRegister(collectors.NewGoCollector())
	registry.MustRegister(collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	m.handler = promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4})
	return m
}

// serveMetrics is for those who may watch every stream, since the metrics name them all.
func (s *Server) serveMetrics(w http.ResponseWriter, r *http.Request) error {
	if err := s.cfg.authorize(r, "", Watching); err != nil {
		return err
	}
	s.metrics.handler.ServeHTTP(w, r)
	return nil
}

// Describe sends nothing, which tells Prometheus that the series come and go.
func (*metrics) Describe(chan<- *prometheus.Desc) {}

func (m *metrics) Collect(out chan<- prometheus.Metric) {
	s := m.server
	s.mu.Lock()
	streams, sessions := slices.Collect(maps.Values(s.streams)), len(s.peers)
	s.mu.Unlock()
	gauge := func(d *prometheus.Desc, n int, labels ...string) {
		out <- prometheus.MustNewConstMetric(d, prometheus.GaugeValue, float64(n), labels...)
	}
	gauge(streamsDesc, len(streams))
	gauge(sessionsDesc, sessions)
	for _, st := range streams {
		st.mu.Lock()
		subscribers, forwarded, shed := slices.Clone(st.subscribers), st.sent, st.shed
		st.mu.Unlock()
		connected := map[legKind]int{overDCCP: 0, overWebRTC: 0, overHTTP: 0}
		for _, sub := range subscribers {
			written, leftOut := sub.counts()
			connected[sub.kind]++
			forwarded += written
			shed += leftOut
		}
		for kind, n := range connected {
			gauge(subscribersDesc, n, st.name, string(kind))
		}
		counter := func(d *prometheus.Desc, n uint64) {
			// This panics for a label that is not UTF-8, but checkName has refused any such name.
			out <- prometheus.MustNewConstMetric(d, prometheus.CounterValue, float64(n), st.name)
		}
		counter(framesDesc, st.frames.Load())
		counter(bytesDesc, st.bytes.Load())
		counter(forwardedDesc, forwarded)
		counter(shedDesc, shed)
		counter(keyframesDesc, st.keyRequests.Load())
	}
}
