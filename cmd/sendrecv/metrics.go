package main

import (
	"io"
	"log"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/report"
)

// The bounds on the server of --metrics.
const (
	maxScrapers    = 16
	scrapeTimeout  = 10 * time.Second
	maxHeaderBytes = 16 << 10
)

// serveMetrics serves the monitor's figures until stop is called, if that was asked for.
func (m *monitor) serveMetrics() (stop func(), _ error) {
	if m.metricsAddress == "" {
		return func() {}, nil
	}
	listener, err := net.Listen("tcp", m.metricsAddress)
	if err != nil {
		return nil, err
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(callMetrics{m})
	registry.MustRegister(collectors.NewGoCollector())
	registry.MustRegister(collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	routes := http.NewServeMux()
	// The page is a few kilobytes, and a compressor would hold more memory than a call does.
	routes.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{DisableCompression: true}))
	server := &http.Server{
		Handler:        routes,
		ReadTimeout:    scrapeTimeout,
		WriteTimeout:   scrapeTimeout,
		MaxHeaderBytes: maxHeaderBytes,
		ErrorLog:       log.New(io.Discard, "", 0),
	}
	go func() { _ = server.Serve(netutil.LimitListener(listener, maxScrapers)) }() // it ends only with stop
	m.console.logf("metrics at http://%v/metrics", listener.Addr())
	return func() { _ = server.Close() }, nil
}

// callMetrics reads a monitor's figures when it is asked.
type callMetrics struct{ *monitor }

// Describe sends nothing, which has Prometheus take the series as they come.
func (callMetrics) Describe(chan<- *prometheus.Desc) {}

// Collect uses the gateway's names for the figures that it has too, so that one query covers both.
func (m callMetrics) Collect(out chan<- prometheus.Metric) {
	counter := func(name, help string, n uint64) {
		desc := prometheus.NewDesc(name, help, nil, nil)
		out <- prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(n))
	}
	gauge := func(name, help string, value float64) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, nil, nil), prometheus.GaugeValue, value)
	}
	s, connections := m.sessions.sample(m.role, 0, 0), m.sessions.counts()
	connected := 0.0
	if connections.isConnected {
		connected = 1
	}
	gauge("gateway_sessions", "Connected peers.", connected)
	counter("sendrecv_connections_total", "Calls that have connected.", connections.made)
	counter("sendrecv_connections_lost_total", "Calls that ended before the stream did.", connections.lost)
	counter("gateway_shed_frames_total", "Frames that the sender left out.", s.FramesShed)
	counter("sendrecv_lost_packets_total", "RTP packets that were lost.", s.PacketsLost)
	counter("sendrecv_repaired_packets_total", "RTP packets that were sent again.", s.PacketsRepaired)
	gauge("sendrecv_rtt_seconds", "The round-trip time.", connected*s.RTT/1000)
	if m.role == report.Send {
		counter("gateway_forwarded_frames_total", "Frames sent to the peer.", s.Frames)
		counter("sendrecv_sent_bytes_total", "Bytes of media sent to the peer.", s.Bytes)
		gauge("sendrecv_allowed_bits_per_second", "What congestion control allows.", connected*s.AllowedRate)
		return
	}
	counter("gateway_received_frames_total", "Frames from the peer.", s.Frames)
	counter("gateway_received_bytes_total", "Bytes of media from the peer.", s.Bytes)
	counter("sendrecv_dropped_frames_total", "Frames that could not be decoded after a loss.", s.FramesDropped)
	gauge("sendrecv_jitter_seconds", "The interarrival jitter.", connected*s.Jitter/1000)
}
