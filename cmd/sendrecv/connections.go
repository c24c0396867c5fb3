package main

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/report"
	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/transfer"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// event logs a line with its time, for whoever reads the log of an unattended run later.
func (c *console) event(format string, args ...any) {
	c.logf("%s %s", time.Now().Format(time.RFC3339), fmt.Sprintf(format, args...))
}

// logConnections has one line mark each connection, loss and return.
func logConnections(c *console, p *transfer.Peer) {
	var peer string
	var changedAt time.Time
	lasted := func() time.Duration { return time.Since(changedAt).Round(100 * time.Millisecond) }
	p.Events.Started = func(session *rtpdccp.Session) {
		peer = peerOf(session)
		if changedAt.IsZero() {
			c.event("connected to %s", peer)
		} else {
			c.event("connected again, to %s, after %v without a peer", peer, lasted())
		}
		changedAt = time.Now()
	}
	p.Events.Ended = func(cause error) {
		if cause == nil {
			c.event("disconnected from %s after %v: the peer ended the call", peer, lasted())
		} else {
			c.event("lost the connection to %s after %v: %v", peer, lasted(), cause)
		}
		changedAt = time.Now()
	}
}

func peerOf(session *rtpdccp.Session) string {
	for _, st := range session.Streams() {
		for _, path := range st.Media().Conn.Paths().List() {
			return path.Remote.String()
		}
	}
	return "the peer" // who has gone already
}

// A tally adds up the figures of one session after another. Any goroutine may use it.
type tally struct {
	mu      sync.Mutex
	session *rtpdccp.Session // the latest; nil before the first
	earlier []trackTotal     // of the sessions before it
	connectionCounts
}

type connectionCounts struct {
	made, lost  uint64
	isConnected bool
}

// A trackTotal is the figures of one track, over all the sessions that had it.
type trackTotal struct {
	kind, codec string
	rtpdccp.Stats
}

func (t *tally) add(session *rtpdccp.Session) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.earlier = t.totals()
	for i := range t.earlier {
		t.earlier[i].Stats = withCounts(rtpdccp.Stats{}, &t.earlier[i].Stats)
	}
	t.session = session
	t.made++
	t.isConnected = true
}

func (t *tally) end(isLoss bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.isConnected = false
	if isLoss {
		t.lost++
	}
}

func (t *tally) latest() *rtpdccp.Session {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.session
}

func (t *tally) counts() connectionCounts {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.connectionCounts
}

func (t *tally) tracks() []trackTotal {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.totals()
}

// totals runs under the lock. The latest session's tracks come last, and only they describe a connection.
func (t *tally) totals() []trackTotal {
	if t.session == nil {
		return nil
	}
	others := slices.Clone(t.earlier)
	var present []trackTotal
	for _, st := range t.session.Streams() {
		section := st.Media()
		track := trackTotal{kind: section.Kind, Stats: st.Stats()}
		switch {
		case section.Send != nil:
			track.codec = section.Send.Name
		case len(section.Receive) > 0:
			track.codec = section.Receive[0].Name
		default:
			continue
		}
		if i := slices.IndexFunc(others, func(other trackTotal) bool { return other.codec == track.codec }); i >= 0 {
			track.Stats = withCounts(track.Stats, &others[i].Stats)
			others = slices.Delete(others, i, i+1)
		}
		present = append(present, track)
	}
	return append(others, present...)
}

// withCounts returns s with the counts of an earlier session added.
func withCounts(s rtpdccp.Stats, earlier *rtpdccp.Stats) rtpdccp.Stats {
	s.PacketsSent += earlier.PacketsSent
	s.BytesSent += earlier.BytesSent
	s.FramesSent += earlier.FramesSent
	s.FramesShed += earlier.FramesShed
	s.TSNullShed += earlier.TSNullShed
	s.TSVideoShed += earlier.TSVideoShed
	s.TSOtherShed += earlier.TSOtherShed
	s.PacketsResent += earlier.PacketsResent
	s.PeerLost += earlier.PeerLost
	s.PacketsConfirmed += earlier.PacketsConfirmed
	s.PacketsReceived += earlier.PacketsReceived
	s.BytesReceived += earlier.BytesReceived
	s.PacketsRepaired += earlier.PacketsRepaired
	s.PacketsLost += earlier.PacketsLost
	s.FramesReceived += earlier.FramesReceived
	s.FramesDropped += earlier.FramesDropped
	s.PeerShed += earlier.PeerShed
	s.Transport.RandomLost += earlier.Transport.RandomLost
	return s
}

func (t *tally) sample(role report.Role, elapsed, position time.Duration) report.Sample {
	var streams []rtpdccp.Stats
	for _, track := range t.tracks() {
		streams = append(streams, track.Stats)
	}
	s, counts := report.Take(role, streams, elapsed, position), t.counts()
	s.Disconnected = !counts.isConnected
	s.ConnectionsLost = counts.lost
	return s
}
