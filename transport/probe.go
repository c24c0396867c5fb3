package transport

import (
	"context"
	"fmt"
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

const (
	// A probe waits for the longer of these, so that neither a busy host nor a long path passes for a dead one.
	minProbeTime    = 750 * time.Millisecond
	probeRoundTrips = 4
	// probeSyncs is how many times a probe asks, since a Sync or its answer may be lost.
	probeSyncs = 6
)

// Probe asks the peer for a sign of life on each path, with Syncs (RFC 4340 §7.5.4), and returns
// nil at the first valid packet. It needs no multipath. It fails with ErrTimeout after 750 ms or
// four round trips, whichever is longer, and leaves the connection as it was. A peer that has
// restarted at the same address answers with a Reset, which ends the connection.
func (p Paths) Probe(ctx context.Context) error {
	c := p.c
	patience := max(minProbeTime, probeRoundTrips*c.Stats().RTT)
	again := time.NewTicker(patience / probeSyncs)
	defer again.Stop()
	answered := c.nextAnswer()
	for range probeSyncs {
		if err := c.sendSyncs(); err != nil {
			return err
		}
		select {
		case <-answered:
			return nil
		case <-again.C:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	silence := fmt.Errorf("%w for %v", ErrTimeout, patience.Round(time.Millisecond))
	return c.endpoint.opError("probe", c.RemoteAddr(), silence)
}

// nextAnswer returns a channel that is closed when the peer is next heard.
func (c *Conn) nextAnswer() <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.answered == nil {
		c.answered = make(chan struct{})
		c.receivedBeforeAnswer = c.protocol.Counters().PacketsReceived
	}
	return c.answered
}

func (c *Conn) sendSyncs() error {
	if err := c.Err(); err != nil {
		return c.endpoint.opError("probe", c.RemoteAddr(), err)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.session != nil {
		c.session.SendSyncs()
	} else {
		c.primary.flow.SendSync()
	}
	c.schedule()
	return nil
}

// noticeAnswer follows each packet while a probe waits, under the lock. The count moves only for a
// valid packet. A Reset is no sign of life, since it may come from a peer that knows nothing of us.
func (c *Conn) noticeAnswer(p *wire.Packet) {
	received := c.protocol.Counters().PacketsReceived
	if received > c.receivedBeforeAnswer && p.Type != wire.Reset {
		close(c.answered)
		c.answered = nil
	}
	c.receivedBeforeAnswer = received
}
