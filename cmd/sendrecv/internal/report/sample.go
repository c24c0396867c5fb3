// Package report turns a session's counters into samples, and those into a line of
// status, a verdict and a page of plots.
//
// sample.go takes a Sample and words it, and paths.go does so for each path. history.go keeps a
// bounded number of samples, from which page.go fills in page.html with the lines and axes of
// plot.go. random_loss.go finds out
// when another CCID would do better, and latency.go when a longer latency would.
package report

import (
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// Role is what one end does.
type Role string

// The roles.
const (
	Send    Role = "send"
	Receive Role = "recv"
)

// Sample describes one end at one moment, over all its streams. Counts are totals
// from the start. docs/reference/statistics.md explains the fields, which are those of --stats.
type Sample struct {
	Time     time.Time `json:"time"`
	Role     Role      `json:"role"`
	Seconds  float64   `json:"seconds"`
	Position float64   `json:"position_seconds"`

	Bitrate       float64 `json:"bitrate_bps"`
	AllowedRate   float64 `json:"allowed_bps"`
	RTT           float64 `json:"rtt_ms"`
	Jitter        float64 `json:"jitter_ms"`
	Delay         float64 `json:"delay_ms,omitempty"`
	LossEventRate float64 `json:"loss_event_rate"`
	CCID          string  `json:"ccid"`
	Limit         string  `json:"limit,omitempty"`

	Bytes           uint64 `json:"bytes"`
	Packets         uint64 `json:"packets"`
	PacketsQueued   int    `json:"packets_queued"`
	PacketsLost     uint64 `json:"packets_lost"`
	RandomLost      uint64 `json:"packets_lost_at_random"`
	PacketsRepaired uint64 `json:"packets_repaired"`
	Frames          uint64 `json:"frames"`
	FramesShed      uint64 `json:"frames_shed"`
	FramesDropped   uint64 `json:"frames_dropped"`

	SocketBuffer int    `json:"socket_buffer_bytes"`
	SocketDrops  uint64 `json:"socket_drops"`
	InputDrops   uint64 `json:"input_drops,omitempty"`

	NullShed  uint64 `json:"ts_null_shed,omitempty"`
	VideoShed uint64 `json:"ts_video_shed,omitempty"`
	OtherShed uint64 `json:"ts_other_shed,omitempty"`

	// With --reconnect.
	Disconnected    bool   `json:"disconnected,omitempty"`
	ConnectionsLost uint64 `json:"connections_lost,omitempty"`

	Bonded bool   `json:"bonded,omitempty"`
	Paths  []Path `json:"paths,omitempty"`

	Final    bool   `json:"final"`
	Complete *bool  `json:"complete,omitempty"`
	Error    string `json:"error,omitempty"`

	// lossUnconfirmed says that a sender has seen loss, and has not heard that all of it was
	// repaired.
	lossUnconfirmed bool
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

// Take sums the figures of streams. Its Bitrate is the average from the start.
func Take(role Role, streams []rtpdccp.Stats, elapsed, position time.Duration) Sample {
	s := Sample{
		Time:     time.Now().UTC().Truncate(time.Millisecond),
		Role:     role,
		Seconds:  float64(elapsed.Milliseconds()) / 1000,
		Position: float64(position.Milliseconds()) / 1000,
	}
	limit := transport.LimitSource
	for _, st := range streams {
		t := &st.Transport
		s.CCID = t.ReceiveCCID.String()
		s.Bytes += st.BytesSent + st.BytesReceived
		s.Packets += st.PacketsSent + st.PacketsReceived
		s.PacketsQueued += st.PacketsQueued
		s.PacketsLost += st.PacketsLost + st.PeerLost
		s.Frames += st.FramesSent + st.FramesReceived
		s.PacketsRepaired += st.PacketsRepaired + st.PacketsResent
		s.FramesShed += st.FramesShed + st.PeerShed
		s.NullShed += st.TSNullShed
		s.VideoShed += st.TSVideoShed
		s.OtherShed += st.TSOtherShed
		s.FramesDropped += st.FramesDropped
		s.RTT = max(s.RTT, milliseconds(t.RTT))
		s.Jitter = max(s.Jitter, milliseconds(st.Jitter))
		s.Delay = max(s.Delay, milliseconds(st.Delay))
		s.SocketBuffer = t.Endpoint.ReceiveBuffer
		s.Bonded = s.Bonded || t.Bonded
		s.SocketDrops = t.Endpoint.BufferDrops
		if role == Send { // a receiver's allowance is for its RTCP
			s.AllowedRate = max(s.AllowedRate, math.Round(t.AllowedRate))
			s.LossEventRate = max(s.LossEventRate, t.LossEventRate)
			s.CCID = t.SendCCID.String()
			limit = max(limit, t.Limit)
			s.Limit = limit.String()
			s.RandomLost = max(s.RandomLost, t.RandomLost) // a bundle's streams all report the same count
			s.lossUnconfirmed = s.lossUnconfirmed || st.PeerLost > 0 && st.PacketsConfirmed < st.PacketsSent
		}
	}
	return s.Since(Sample{})
}

// Since returns s with the bitrate since an earlier sample.
func (s Sample) Since(earlier Sample) Sample {
	if s.Seconds > earlier.Seconds {
		s.Bitrate = math.Round(8 * float64(s.Bytes-earlier.Bytes) / (s.Seconds - earlier.Seconds))
		s.Paths = s.pathsSince(earlier)
	}
	return s
}

// End returns s as the last sample of a call that ended with err.
func (s Sample) End(err error) Sample {
	s.Final = true
	s.Complete = new(err == nil && len(s.missing()) == 0)
	if err != nil {
		s.Error = err.Error()
	} else if *s.Complete && s.lossUnconfirmed {
		s.Complete = nil // only the receiver knows
	}
	return s
}

// missing words what is known not to have arrived. A sender counts its lost packets only if
// repair cannot have made up for them.
func (s Sample) missing() (what []string) {
	lost := s.PacketsLost
	if s.Role == Send && (!s.lossUnconfirmed || lost <= s.PacketsRepaired) {
		lost = 0
	}
	for _, c := range []struct {
		n          uint64
		noun, fate string
	}{
		{s.ConnectionsLost, "connection", "lost"},
		{s.InputDrops, "input datagram", "lost to a full socket buffer"},
		{lost, "packet", "lost"},
		{s.FramesShed, "frame", "shed"},
		{s.FramesDropped, "frame", "dropped"},
		{s.NullShed, "null packet", "left out"},
		{s.VideoShed, "video packet", "left out"},
		{s.OtherShed, "packet", "of sound or data left out"},
	} {
		if c.n > 1 {
			c.noun += "s"
		}
		if c.n > 0 {
			what = append(what, fmt.Sprintf("%d %s %s", c.n, c.noun, c.fate))
		}
	}
	return what
}

// Verdict says whether everything arrived, as far as this end knows.
func (s Sample) Verdict() string {
	switch missing := s.missing(); {
	case s.Error != "":
		return strings.Join(append([]string{"not everything arrived: the stream broke off"}, missing...), ", ")
	case missing != nil:
		return "not everything arrived: " + strings.Join(missing, ", ")
	case s.lossUnconfirmed:
		return "everything was sent, but the network lost packets; the receiver says whether everything arrived"
	case s.Role == Send && s.PacketsLost > 0:
		return "everything arrived, after repair"
	case s.Role == Send:
		return "everything was sent, and the receiver reported no loss"
	default:
		return "everything arrived that was sent"
	}
}

// Status returns a line that fits a terminal.
func (s Sample) Status() string {
	if s.Disconnected {
		return "waiting for the peer"
	}
	at := int(s.Position)
	rate := Bitrate(s.Bitrate) + s.pathStatus()
	if s.AllowedRate > 0 {
		rate += " of " + Bitrate(s.AllowedRate)
	}
	line := fmt.Sprintf("%d:%02d:%02d  %s  RTT %.0f ms  lost %d  repaired %d",
		at/3600, at/60%60, at%60, rate, s.RTT, s.PacketsLost, s.PacketsRepaired)
	if s.Delay > 0 {
		line += fmt.Sprintf("  delay %.0f ms", s.Delay)
	}
	if s.Role != Send {
		return fmt.Sprintf("%s  dropped %d", line, s.FramesDropped)
	}
	line += fmt.Sprintf("  shed %d", s.FramesShed)
	if s.Limit != "" {
		line += "  limit " + s.Limit
	}
	if s.RandomLost > 0 {
		line += fmt.Sprintf("  random loss %d", s.RandomLost)
	}
	return line
}

// Bitrate formats bits a second.
func Bitrate(bits float64) string {
	if bits < 1e6 {
		return fmt.Sprintf("%.0f kbit/s", bits/1e3)
	}
	return fmt.Sprintf("%.1f Mbit/s", bits/1e6)
}
