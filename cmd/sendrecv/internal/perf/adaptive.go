package perf

import (
	"context"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/bitrate"
	"github.com/dccpmedia/dccpmedia/transport"
)

const (
	framesPerSecond = 30
	// observationsPerFrame is how often the connection's figures are read between two frames.
	observationsPerFrame = 6
	frameLifetime        = 500 * time.Millisecond
)

// sendFrames is an ideal encoder: each frame has the size that the target bitrate gives it.
// What does not fill a datagram waits for the next frame.
func (l Load) sendFrames(ctx context.Context, c *transport.Conn, data []byte) error {
	var target bitrate.Controller
	ticker := time.NewTicker(time.Second / framesPerSecond / observationsPerFrame)
	defer ticker.Stop()
	sent := 0         // datagrams
	pending := 0      // bytes that are encoded and not yet sent
	due := time.Now() // of the next frame
	for ; ctx.Err() == nil; <-ticker.C {
		now := time.Now()
		stats := c.Stats()
		size := min(l.Size, c.MaxPacketSize())
		target.Observe(now, &bitrate.Observation{
			AllowedRate:     stats.AllowedRate,
			LatestRTT:       stats.LatestRTT,
			BytesSent:       stats.BytesSent,
			DatagramsSent:   stats.DatagramsSent,
			PacketsReceived: stats.PacketsReceived,
			Lost:            stats.Lost,
			PathChanges:     stats.PathChanges,
			TargetRate:      stats.TargetRate,
			QueueDelay:      stats.QueueDelay,
			PayloadSent:     stats.BytesSent,
			Backlog:         stats.Queued * size,
		})
		if now.Before(due) {
			continue
		}
		due = due.Add(time.Second / framesPerSecond)
		if due.Before(now) {
			due = now // a camera does not make up for frames that were missed
		}
		rate := min(max(target.Target(), l.Least), l.Most)
		pending += int(rate / 8 / framesPerSecond)
		options := transport.SendOptions{Deadline: now.Add(frameLifetime), Adaptive: true}
		for ; pending >= size; pending -= size {
			err := c.Send(numbered(data, sent)[:size], options)
			if err != nil && !isTooLarge(err) {
				return err
			}
			sent++
			if sent == l.Count {
				return nil
			}
		}
	}
	return nil
}
