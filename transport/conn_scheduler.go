package transport

import (
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport/internal/ccid"
	"github.com/dccpmedia/dccpmedia/transport/internal/core"
)

// This file decides which path a datagram takes. The loop that empties the send queue, sendData,
// knows nothing of the primary: it sends each datagram on the subflow that chooseSubflow returns.
// The policy is path mobility (RFC 9897 §3.11.1), in which only the primary carries data.
//
// Packets without data need no choice, since each belongs to the subflow that made it.
// Everything here runs on the send loop, under the connection's lock.

// subflow is the DCCP connection on one path. A connection without multipath has just one.
type subflow struct {
	flow *core.Flow
	path netio.Path
}

// appendCandidates appends the subflows that may carry data in this turn of the send loop.
func (c *Conn) appendCandidates(now time.Time, candidates []subflow) []subflow {
	// The buffer is asked even if the primary is unusable, since that also sends its trials.
	if c.mayFillBuffer(now, c.primary) && !c.primaryUnusable {
		candidates = append(candidates, c.primary)
	}
	return candidates
}

// chooseSubflow returns the subflow for a datagram of this size, whose congestion control has
// just allowed it. If there is none, the datagram must wait.
func chooseSubflow(now time.Time, candidates []subflow, size int) (_ subflow, ok bool) {
	for _, candidate := range candidates {
		if candidate.flow.Allow(now, size) {
			return candidate, true
		}
	}
	return subflow{}, false
}

// largestSendable returns the size above which a queued datagram has no path, and is dropped.
func (c *Conn) largestSendable() int { return c.primary.flow.MaxDatagram() }

// allowedRate returns the rate of the subflows that carry data, together.
func (c *Conn) allowedRate(now time.Time) ccid.Rate { return c.primary.flow.Status(now).Rate }
