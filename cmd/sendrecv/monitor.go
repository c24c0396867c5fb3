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
)

const (
	samplesPerSecond = 4
	// plainInterval is the seconds between lines of progress, off a terminal.
	plainInterval = 5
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

	session  *rtpdccp.Session // nil until the call starts
	began    time.Time
	sampler  sync.WaitGroup
	history  report.History
	statsErr error

	mu    sync.Mutex
	notes []string
}

// watch runs work, which makes p's call, and then sums it up.
func (m *monitor) watch(s subject, p *transfer.Peer, work func() error) error {
	m.subject = s
	done, events := make(chan struct{}), p.Events
	p.Events.Started = func(session *rtpdccp.Session) {
		events.Started(session)
		m.session, m.began = session, time.Now()
		m.sampler.Go(func() { m.follow(done) })
	}
	p.Events.Warning = func(text string) {
		events.Warning(text)
		m.note("warning: " + text)
	}
	err := work()
	close(done)
	m.sampler.Wait()
	if m.session == nil {
		return err
	}
	return cmp.Or(err, m.finish(m.sample().End(err)))
}

func (m *monitor) note(text string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.notes) < maxNotes {
		m.notes = append(m.notes, printable(text))
	}
}

func (m *monitor) sample() report.Sample {
	var streams []rtpdccp.Stats
	for _, st := range m.session.Streams() {
		streams = append(streams, st.Stats())
	}
	return report.Take(m.role, streams, time.Since(m.began), m.position())
}

func (m *monitor) follow(done <-chan struct{}) {
	if m.console == nil {
		return
	}
	defer m.console.status("")
	var lastSecond [samplesPerSecond]report.Sample
	for n, ticks := 1, time.Tick(time.Second/samplesPerSecond); ; n++ {
		select {
		case <-ticks:
		case <-done:
			return
		}
		s := m.sample().Since(lastSecond[n%samplesPerSecond])
		lastSecond[n%samplesPerSecond] = s
		m.history.Add(s)
		if n%samplesPerSecond == 0 {
			m.writeStats(s)
		}
		if !m.console.status(s.Status()) && n%(plainInterval*samplesPerSecond) == 0 {
			m.console.logf("%s", s.Status())
		}
	}
}

// writeStats gives up after an error, which must not end the stream.
func (m *monitor) writeStats(s report.Sample) {
	if m.stats != nil && m.statsErr == nil {
		m.statsErr = json.NewEncoder(m.stats).Encode(s)
	}
}

func (m *monitor) finish(last report.Sample) (err error) {
	if m.stats != nil {
		m.writeStats(last)
		if err = cmp.Or(m.statsErr, m.stats.Close()); err != nil {
			err = fmt.Errorf("--stats: %w", err)
		}
	}
	verb, lines := "received", m.streamLines()
	if m.role == report.Send {
		verb = "sent"
	}
	for _, line := range lines {
		m.summary("%s", line)
	}
	m.summary("%s for %.1f s, %s, RTT %.2f ms; %s", verb, last.Seconds, bitrate(last.Bitrate), last.RTT, last.Verdict())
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
	page, err := m.history.Page(printable(fmt.Sprintf("sendrecv %s %s", m.role, m.name)), append(lines, m.notes...), last)
	if err == nil {
		_, err = m.page.Write(page)
	}
	return cmp.Or(err, m.page.Close())
}

func (m *monitor) streamLines() (lines []string) {
	for _, st := range m.session.Streams() {
		section, s := st.Media(), st.Stats()
		if section.Send != nil {
			lines = append(lines, fmt.Sprintf("sent %s (%s): %d frames, %d packets, %d bytes; %d packets sent again, %d frames shed",
				section.Kind, section.Send.Name, s.FramesSent, s.PacketsSent, s.BytesSent, s.PacketsResent, s.FramesShed))
		}
		if len(section.Receive) > 0 {
			lines = append(lines, fmt.Sprintf("received %s (%s): %d frames, %d packets, %d bytes; %d packets lost, %d frames dropped, %d packets repaired",
				section.Kind, section.Receive[0].Name, s.FramesReceived, s.PacketsReceived, s.BytesReceived, s.PacketsLost, s.FramesDropped, s.PacketsRepaired))
		}
	}
	return lines
}

var bitrate = report.Bitrate
