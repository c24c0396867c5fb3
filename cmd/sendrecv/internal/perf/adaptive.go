package perf

import (
	"context"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/bitrate"
	"github.com/dccpmedia/dccpmedia/transport"
)

const (
	framesPerSecond = 30
	looksPerFrame   = 6 // at the connection's figures
	frameLifetime   = 500 * time.Millisecond
)

// sendFrames is an ideal encoder: each frame has the size that the target bitrate gives it.
// What does not fill a datagram waits for the next frame.
func (l Load) sendFrames(ctx context.Context, c *transport.Conn, data []byte) error {
	var target bitrate.Controller
	ticker := time.NewTicker(time.Second / framesPerSecond / looksPerFrame)
	defer ticker.Stop()
	for n, due, pending := 0, time.Now(), 0; ctx.Err() == nil; <-ticker.C {
		now, stats, size := time.Now(), c.Stats(), min(l.Size, c.MaxPacketSize())
		target.Observe(now, &bitrate.Observation{
			AllowedRate:     stats.AllowedRate,
			LatestRTT:       stats.LatestRTT,
			BytesSent:       stats.BytesSent,
			DatagramsSent:   stats.DatagramsSent,
			PacketsReceived: stats.PacketsReceived,
			Lost:            stats.Lost,
			PathChanges:     stats.PathChanges,
			PayloadSent:     stats.BytesSent,
			Backlog:         stats.Queued * size,
		})
		if now.Before(due) {
			continue
		}
		if due = due.Add(time.Second / framesPerSecond); due.Before(now) {
			due = now // a camera does not make up for frames that were missed
		}
		for pending += int(min(max(target.Target(), l.Least), l.Most) / 8 / framesPerSecond); pending >= size; pending -= size {
			if err := c.Send(numbered(data, n)[:size], transport.SendOptions{Deadline: now.Add(frameLifetime)}); err != nil && !shrunk(err) {
				return err
			}
			if n++; n == l.Count {
				return nil
			}
		}
	}
	return nil
}
