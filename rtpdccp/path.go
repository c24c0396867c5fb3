package rtpdccp

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/bitrate"
	"github.com/dccpmedia/dccpmedia/internal/rtp/recv"
	"github.com/dccpmedia/dccpmedia/internal/rtp/send"
)

// observeInterval is how old a bundle's view of its connection may be.
const observeInterval = 5 * time.Millisecond

// A pathMonitor follows the transport's figures for a bundle, and works out the target bitrate from them.
type pathMonitor struct {
	bundle *bundle
	view   atomic.Pointer[pathView]

	began      time.Time
	observedAt atomic.Int64 // as a Duration since began

	sendsVideo atomic.Bool
	// targetedBytes is the payload sent by the streams that follow the target.
	targetedBytes atomic.Uint64

	mu      sync.Mutex
	target  bitrate.Controller
	askedAt time.Time // when the application last wanted the target
}

// A pathView is the path as each engine wants it. It never changes.
type pathView struct {
	send send.Path
	recv recv.Path
	// adaptive says that the source follows the target.
	adaptive bool
}

func (m *pathMonitor) init(b *bundle) {
	m.bundle = b
	m.began = time.Now()
	m.view.Store(&pathView{})
	m.refresh(m.began)
}

// observe brings the view up to date, unless it is recent. The caller must hold no stream's lock.
func (m *pathMonitor) observe(now time.Time) { m.refreshAfter(now, observeInterval) }

// observeForReceiving is observe for what changes slowly, once the connection has settled.
func (m *pathMonitor) observeForReceiving(now time.Time) {
	const settlingTime, interval = time.Second, 200 * time.Millisecond
	if now.Sub(m.began) < settlingTime {
		m.observe(now)
	} else {
		m.refreshAfter(now, interval)
	}
}

func (m *pathMonitor) refreshAfter(now time.Time, age time.Duration) {
	last, elapsed := m.observedAt.Load(), now.Sub(m.began)
	if elapsed-time.Duration(last) >= age && m.observedAt.CompareAndSwap(last, int64(elapsed)) {
		m.refresh(now)
	}
}

func (m *pathMonitor) refresh(now time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	stats := m.bundle.conn.Stats()
	backlog := 0
	for _, st := range m.bundle.streams() {
		backlog += st.out.stats().BytesQueued
	}
	m.target.Observe(now, &bitrate.Observation{
		AllowedRate:     stats.AllowedRate,
		LatestRTT:       stats.LatestRTT,
		BytesSent:       stats.BytesSent,
		DatagramsSent:   stats.DatagramsSent,
		PacketsReceived: stats.PacketsReceived,
		Lost:            stats.Lost,
		PathChanges:     stats.PathChanges,
		TargetRate:      stats.TargetRate,
		QueueDelay:      stats.QueueDelay,
		PayloadSent:     m.targetedBytes.Load(),
		Backlog:         backlog,
	})

	view := pathView{
		send: send.Path{
			AllowedRate: stats.AllowedRate,
			RTT:         stats.RTT,
			LatestRTT:   stats.LatestRTT,
			QueueDelay:  m.target.Queue(),
			Congested:   stats.Lost+stats.Marked > 0 || stats.LossEventRate > 0,
			AckVectors:  stats.AckVectors,

			LossLowersRate: stats.LossEventRate > 0,
		},
		recv:     recv.Path{RTT: stats.RTT, AckVectors: stats.SendsAckVectors},
		adaptive: m.isAdaptive(now, backlog, stats.AllowedRate),
	}
	if view != *m.view.Load() {
		m.view.Store(new(view))
	}
}

// isAdaptive reports whether the application asks for the target and keeps to it. One that asks only to show the
// figure, or cannot go so low, builds up a backlog. It must then not be held to the target.
func (m *pathMonitor) isAdaptive(now time.Time, backlog int, allowedRate float64) bool {
	const memory = 2 * time.Second
	keepsUp := 8*float64(backlog) < allowedRate*m.bundle.session.cfg.Latency.Seconds()/2
	return now.Sub(m.askedAt) < memory && keepsUp
}

// followsTarget reports whether a section's streams share in the target. Audio that is bundled with video comes
// off the top instead.
func (m *pathMonitor) followsTarget(state *sectionState) bool {
	return state.sends() && !state.removed() && (!state.isAudio() || !m.sendsVideo.Load())
}

// shareOfTarget returns what st should aim for.
func (m *pathMonitor) shareOfTarget(st *Stream) float64 {
	now := time.Now()
	m.observe(now)
	shares := 1
	for _, other := range m.bundle.streams() {
		if other != st && other.out.started() && m.followsTarget(other.section.state.Load()) {
			shares++
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.askedAt = now
	return m.target.Target() / float64(shares)
}
