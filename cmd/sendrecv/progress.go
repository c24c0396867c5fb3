package main

import (
	"fmt"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/transfer"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// progressInterval is the time between two lines of progress.
const progressInterval = 5 * time.Second

// progress follows one end of a call.
type progress struct {
	session *rtpdccp.Session // nil until the call starts
	began   time.Time
}

// observe arranges for a summary of p's call.
func observe(p *transfer.Peer) *progress {
	pr := &progress{}
	p.Events.Started = func(s *rtpdccp.Session) { pr.session, pr.began = s, time.Now() }
	return pr
}

// watch is observe with a line now and then while the call lasts.
func (c *console) watch(p *transfer.Peer) *progress {
	pr := observe(p)
	started := p.Events.Started
	p.Events.Started = func(s *rtpdccp.Session) {
		started(s)
		go func() {
			for ticks := time.Tick(progressInterval); ; {
				select {
				case <-ticks:
					c.logf("%s", pr.totals())
				case <-s.Done():
					return
				}
			}
		}()
	}
	return pr
}

// totals describes the call so far in one line.
func (pr *progress) totals() string {
	var bytes uint64
	var rtt time.Duration
	var allowed float64
	for _, st := range pr.session.Streams() {
		s := st.Stats()
		bytes, rtt = bytes+s.BytesSent+s.BytesReceived, max(rtt, s.Transport.RTT)
		if s.PacketsSent > 0 {
			allowed = max(allowed, s.Transport.AllowedRate)
		}
	}
	seconds := time.Since(pr.began).Seconds()
	line := fmt.Sprintf("%.1f s, %s, RTT %.2f ms", seconds, bitrate(8*float64(bytes)/seconds), rtt.Seconds()*1000)
	if allowed > 0 {
		line += ", allowed rate " + bitrate(allowed)
	}
	return line
}

// summarize prints what was sent or received, if the call ever started.
func (pr *progress) summarize(printf func(string, ...any)) {
	if pr.session == nil {
		return
	}
	verb := "received"
	for _, st := range pr.session.Streams() {
		m, s := st.Media(), st.Stats()
		if m.Send != nil {
			verb = "sent"
			printf("sent %s (%s): %d frames, %d packets, %d bytes", m.Kind, m.Send.Name, s.FramesSent, s.PacketsSent, s.BytesSent)
		}
		if len(m.Receive) > 0 {
			printf("received %s (%s): %d frames, %d packets, %d bytes; %d packets lost, %d frames dropped",
				m.Kind, m.Receive[0].Name, s.FramesReceived, s.PacketsReceived, s.BytesReceived, s.PacketsLost, s.FramesDropped)
		}
	}
	printf("%s for %s", verb, pr.totals())
}

func bitrate(bits float64) string {
	if bits < 1e6 {
		return fmt.Sprintf("%.0f kbit/s", bits/1e3)
	}
	return fmt.Sprintf("%.1f Mbit/s", bits/1e6)
}
