package report

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport"
)

// Path describes one pair of addresses at one moment. Counts are totals from the start.
type Path struct {
	Interface string         `json:"interface,omitempty"`
	Local     netip.Addr     `json:"local,omitzero"`
	Remote    netip.AddrPort `json:"remote"`
	State     string         `json:"state"`

	Bitrate     float64 `json:"bitrate_bps"`
	AllowedRate float64 `json:"allowed_bps"`
	RTT         float64 `json:"rtt_ms"`
	Bytes       uint64  `json:"bytes"`
	Packets     uint64  `json:"packets_sent"`
	PacketsLost uint64  `json:"packets_lost"`
}

// closed is the state of a path that the connection no longer has.
const closed = "closed"

// maxPaths bounds those that a PathTally remembers after they have closed.
const maxPaths = 16

func (p Path) isSame(other Path) bool { return p.Local == other.Local && p.Remote == other.Remote }

func (p Path) name() string {
	switch {
	case p.Interface != "":
		return fmt.Sprintf("%s (%v) to %v", p.Interface, p.Local, p.Remote)
	case p.Local.IsValid():
		return fmt.Sprintf("%v to %v", p.Local, p.Remote)
	default:
		return fmt.Sprintf("to %v", p.Remote)
	}
}

// Summary words the path's totals.
func (p Path) Summary() string {
	line := fmt.Sprintf("path %s: %d bytes, RTT %.0f ms", p.name(), p.Bytes, p.RTT)
	if p.Packets == 0 {
		return line
	}
	return fmt.Sprintf("%s; %d of %d packets sent were lost", line, p.PacketsLost, p.Packets)
}

// A PathTally adds up each path's figures over a call's connections, and over the subflows that it has had, each
// of which counts from zero. Any goroutine may use it.
type PathTally struct {
	mu     sync.Mutex
	totals []Path
	seen   map[subflow]transport.Path
}

type subflow struct {
	conn   transport.Paths
	local  netip.Addr
	remote netip.AddrPort
}

// Take looks at the present connections, and returns all the paths, oldest first. The bytes are those that the
// role moves.
func (t *PathTally) Take(role Role, conns ...transport.Paths) []Path {
	t.mu.Lock()
	defer t.mu.Unlock()
	present := map[subflow]transport.Path{}
	for i := range t.totals {
		t.totals[i].State = closed
		t.totals[i].AllowedRate = 0
	}
	for _, conn := range conns {
		for _, path := range conn.List() {
			if path.State != transport.PathJoining {
				key := subflow{conn, path.Local, path.Remote}
				t.add(role, path, t.seen[key])
				present[key] = path
			}
		}
	}
	t.seen = present
	for len(t.totals) > maxPaths {
		oldest := slices.IndexFunc(t.totals, func(p Path) bool { return p.State == closed })
		if oldest < 0 {
			break
		}
		t.totals = slices.Delete(t.totals, oldest, oldest+1)
	}
	return slices.Clone(t.totals)
}

func (t *PathTally) add(role Role, now, before transport.Path) {
	pair := Path{Local: now.Local, Remote: now.Remote}
	i := slices.IndexFunc(t.totals, pair.isSame)
	if i < 0 {
		i = len(t.totals)
		pair.Interface = netio.InterfaceOf(now.Local).Name
		t.totals = append(t.totals, pair)
	}
	if isRejoined := now.BytesSent < before.BytesSent || now.BytesReceived < before.BytesReceived; isRejoined {
		before = transport.Path{}
	}
	total := &t.totals[i]
	total.State = now.State.String()
	total.RTT = milliseconds(now.RTT)
	if role != Send {
		total.Bytes += now.BytesReceived - before.BytesReceived
		return
	}
	total.AllowedRate = max(total.AllowedRate, math.Round(now.AllowedRate))
	total.Bytes += now.BytesSent - before.BytesSent
	total.Packets += max(now.DatagramsSent, before.DatagramsSent) - before.DatagramsSent
	total.PacketsLost += max(now.Lost, before.Lost) - before.Lost
}

// WithPaths returns s with these paths, and their average bitrates.
func (s Sample) WithPaths(paths []Path) Sample {
	s.Paths = paths
	return s.Since(Sample{})
}

// PathLines words each path's totals, if there were several.
func (s Sample) PathLines() (lines []string) {
	if len(s.Paths) < 2 {
		return nil
	}
	for _, p := range s.Paths {
		lines = append(lines, p.Summary())
	}
	return lines
}

// path returns the sample's figures for the same addresses as like, or zeros.
func (s Sample) path(like Path) Path {
	if i := slices.IndexFunc(s.Paths, like.isSame); i >= 0 {
		return s.Paths[i]
	}
	return Path{}
}

// pathsSince returns the paths with their bitrates since an earlier sample.
func (s Sample) pathsSince(earlier Sample) []Path {
	paths := slices.Clone(s.Paths)
	for i, p := range paths {
		bytes := p.Bytes - min(earlier.path(p).Bytes, p.Bytes)
		paths[i].Bitrate = math.Round(8 * float64(bytes) / (s.Seconds - earlier.Seconds))
	}
	return paths
}

// pathStatus words each open path in a few characters, as in " (2.4+1.5+failed)". It is empty for one path.
func (s Sample) pathStatus() string {
	var parts []string
	for _, p := range s.Paths {
		isIdle := p.State == transport.PathStandby.String() && p.Bitrate == 0
		switch {
		case p.State == closed:
		case p.State == transport.PathFailed.String(), isIdle:
			parts = append(parts, p.State)
		default:
			parts = append(parts, fmt.Sprintf("%.1f", p.Bitrate/1e6))
		}
	}
	if len(parts) < 2 {
		return ""
	}
	return " (" + strings.Join(parts, "+") + ")"
}

// pathPlots returns the plots with a line for each path, if there were several.
func pathPlots(samples []Sample) []plot {
	paths := samples[len(samples)-1].Paths
	if len(paths) < 2 {
		return nil
	}
	classes := []string{"main", "other", "good", "bad", "fifth", "sixth", "seventh", "eighth"}
	var rates, roundTrips []series
	for i, p := range paths {
		line := series{Name: p.name(), Class: classes[i%len(classes)]}
		line.value = func(s, earlier Sample) float64 { return s.Since(earlier).path(p).Bitrate / 1e6 }
		rates = append(rates, line)
		line.value = func(s, _ Sample) float64 { return s.path(p).RTT }
		roundTrips = append(roundTrips, line)
	}
	return []plot{
		newPlot("Rate of each path, Mbit/s", samples, rates...),
		newPlot("Round-trip time of each path, ms", samples, roundTrips...),
	}
}
