package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/report"
	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/transfer"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

const (
	samplesPerSecond = 4
	// secondsPerLogLine is the time between lines of progress where there is no terminal for a status line.
	secondsPerLogLine = 5
	// maxNotes bounds the warnings that a report repeats.
	maxNotes = 50
)

// subject is what a monitor follows.
type subject struct {
	role     report.Role
	name     string
	position func() time.Duration
}

// monitor follows one end of a call: the status line, --stats, --report and the summary.
type monitor struct {
	subject
	console *console // nil for no progress
	summary func(format string, args ...any)
	stats   io.WriteCloser
	page    *transfer.File

	metricsAddress string // empty for no metrics

	sessions tally
	began    time.Time // when the first session started
	sampler  sync.WaitGroup
	history  report.History
	paths    report.PathTally
	statsErr error

	asked     transport.CCID // by --ccid
	lossWatch report.LossWatch
	advised   bool // it has said that another CCID would help

	latencyWatch report.LatencyWatch
	inputDrops   func() uint64 // nil for a receiver
	isSteady     bool          // the output holds frames until their deadlines
	warn         func(string)

	mu    sync.Mutex
	notes []string
}

// watch runs work, which makes p's call, and then sums it up.
func (m *monitor) watch(s subject, p *transfer.Peer, work func() error) error {
	m.subject = s
	m.asked = p.Config.Transport.CCID
	done := make(chan struct{})
	events := p.Events
	p.Events.Started = func(session *rtpdccp.Session) {
		events.Started(session)
		m.sessions.add(session)
		if m.began.IsZero() {
			m.began = time.Now()
			m.sampler.Go(func() { m.follow(done) })
		}
	}
	p.Events.Ended = func(cause error) {
		events.Ended(cause)
		// A sender's input runs on, so it loses frames even if the receiver left in order.
		m.sessions.end(cause != nil || m.role == report.Send)
	}
	p.Events.Warning = func(text string) {
		events.Warning(text)
		m.note("warning: " + text)
	}
	m.warn = p.Events.Warning
	stopServing, err := m.serveMetrics()
	if err != nil {
		return fmt.Errorf("--metrics: %w", err)
	}
	defer stopServing()
	err = work()
	close(done)
	m.sampler.Wait()
	if m.began.IsZero() {
		return err
	}
	return cmp.Or(err, m.finish(m.sample().End(err)))
}

// note keeps a line for the --report page.
func (m *monitor) note(text string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.notes) < maxNotes {
		m.notes = append(m.notes, printable(text))
	}
}

func (m *monitor) sample() report.Sample {
	s := m.sessions.sample(m.role, time.Since(m.began), m.position())
	if m.inputDrops != nil {
		s.InputDrops = m.inputDrops()
	}
	s = s.WithPaths(m.paths.Take(m.role, transfer.Paths(m.sessions.latest())...))
	if cfg := m.sessions.latest().Config(); m.isSteady && !cfg.Lossless {
		return s.HeldFor(cfg.Latency, m.latencyWatch.LeastRTT())
	}
	return s
}

// follow takes samples and shows progress until done is closed.
func (m *monitor) follow(done <-chan struct{}) {
	if m.console == nil {
		return
	}
	defer m.console.status("")
	if streams := m.sessions.latest().Streams(); len(streams) > 0 {
		m.console.noteFallback(m.asked, streams[0].Stats().Transport.SendCCID)
	}
	var lastSecond [samplesPerSecond]report.Sample // a ring, so that each bitrate covers a whole second
	ticks := time.Tick(time.Second / samplesPerSecond)
	for n := 1; ; n++ {
		select {
		case <-ticks:
		case <-done:
			return
		}
		s := m.sample().Since(lastSecond[n%samplesPerSecond])
		lastSecond[n%samplesPerSecond] = s
		if m.page != nil {
			m.history.Add(s)
		}
		m.advise()
		m.checkLatency(s)
		if n%samplesPerSecond == 0 {
			m.writeStats(s)
		}
		onTerminal := m.console.status(s.Status())
		if !onTerminal && !s.Disconnected && n%(secondsPerLogLine*samplesPerSecond) == 0 {
			m.console.logf("%s", s.Status())
		}
	}
}

// advise tells a sender, once, that the live CCID would save the frames that it sheds.
func (m *monitor) advise() {
	const advice = "note: frames are being shed because the link loses packets, although it is not full; " +
		"--ccid live would help"
	if m.role != report.Send || m.advised || m.asked == transport.CCIDLive {
		return
	}
	var busiest rtpdccp.Stats // each track may have a connection of its own
	for _, st := range m.sessions.latest().Streams() {
		if stats := st.Stats(); stats.BytesSent > busiest.BytesSent {
			busiest = stats
		}
	}
	m.advised = m.lossWatch.Observe(time.Since(m.began), &busiest.Transport, busiest.FramesShed)
	if m.advised {
		m.console.inform(advice)
		m.note(advice)
	}
}

// checkLatency warns, once, if the latency leaves no time for a repair.
func (m *monitor) checkLatency(s report.Sample) {
	cfg := m.sessions.latest().Config()
	enough := m.latencyWatch.Observe(time.Duration(s.RTT*float64(time.Millisecond)), cfg.Latency)
	if enough > 0 && !cfg.Lossless {
		m.warn(fmt.Sprintf("a latency of %v is too short to repair a loss in time, since the round trip takes %v; "+
			"--latency %v would do", cfg.Latency, m.latencyWatch.LeastRTT().Round(time.Millisecond), enough))
	}
}

// writeStats gives up after an error, which must not end the stream.
func (m *monitor) writeStats(s report.Sample) {
	if m.stats != nil && m.statsErr == nil {
		m.statsErr = json.NewEncoder(m.stats).Encode(s)
	}
}

// finish prints the summary, and completes the records.
func (m *monitor) finish(last report.Sample) (err error) {
	if m.stats != nil {
		m.writeStats(last)
		err = cmp.Or(m.statsErr, m.stats.Close())
		if err != nil {
			err = fmt.Errorf("--stats: %w", err)
		}
	}
	lines := append(m.streamLines(), last.PathLines()...)
	verb := "received"
	if m.role == report.Send {
		verb = "sent"
	}
	for _, line := range lines {
		m.summary("%s", line)
	}
	m.summary("%s for %.1f s, %s, RTT %.2f ms; %s",
		verb, last.Seconds, report.Bitrate(last.Bitrate), last.RTT, last.Verdict())
	if m.page != nil {
		if pageErr := m.writePage(lines, last); pageErr != nil {
			return cmp.Or(err, fmt.Errorf("--report: %w", pageErr))
		}
	}
	return err
}

func (m *monitor) writePage(lines []string, last report.Sample) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	last.Error = printable(last.Error)
	title := printable(fmt.Sprintf("sendrecv %s %s", m.role, m.name))
	page, err := m.history.Page(title, append(lines, m.notes...), last)
	if err == nil {
		_, err = m.page.Write(page)
	}
	return cmp.Or(err, m.page.Close())
}

// streamLines returns the summary's line for each stream.
func (m *monitor) streamLines() (lines []string) {
	const (
		sent     = "sent %s (%s): %d frames, %d packets, %d bytes; %d packets sent again, %d frames shed"
		received = "received %s (%s): %d frames, %d packets, %d bytes; " +
			"%d packets lost, %d frames dropped, %d packets repaired"
	)
	for _, track := range m.sessions.tracks() {
		s := track.Stats
		if m.role == report.Send {
			lines = append(lines, fmt.Sprintf(sent, track.kind, track.codec,
				s.FramesSent, s.PacketsSent, s.BytesSent, s.PacketsResent, s.FramesShed))
		} else {
			lines = append(lines, fmt.Sprintf(received, track.kind, track.codec,
				s.FramesReceived, s.PacketsReceived, s.BytesReceived,
				s.PacketsLost, s.FramesDropped, s.PacketsRepaired))
		}
	}
	return lines
}
