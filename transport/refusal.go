package transport

import (
	"errors"
	"fmt"
	"net"
	"syscall"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// refusal is the last time that this host or the network turned a packet down.
type refusal struct {
	netio.Fault
	at time.Time
}

func (r refusal) cause() error {
	if r.Own {
		return fmt.Errorf("this host refuses to send to %v: %w", r.Remote, r.Err)
	}
	return fmt.Errorf("ICMP says that %v cannot be reached: %w", r.Remote, r.Err)
}

// refused takes the news that a packet was turned down. That ends a call, as it does in
// TCP. An open connection goes on, since a route or an address may be missing only for
// a moment. It runs under the lock.
func (c *Conn) refused(now time.Time, fault netio.Fault) {
	fault.Quote = nil // it holds only during this call
	c.refusal = refusal{fault, now}

	// An invited client expects ICMP errors until the server has opened its firewall
	// (RFC 5596), and there is no telling how long the errors of a custom PacketConn last.
	calling := c.listener == nil && !c.established
	invited := c.cfg.ClientPort != 0
	_, fromKernel := errors.AsType[syscall.Errno](fault.Err)
	_, badAddress := errors.AsType[*net.AddrError](fault.Err)
	if calling && (fault.Own || !invited) && (fromKernel || badAddress) {
		c.fail(c.refusal.cause())
		c.protocol.Abort(wire.ResetAborted)
	}
}

// explain adds to err why this end's packets may not have reached the peer, if that is
// known. It runs under the lock.
func (c *Conn) explain(err error) error {
	switch {
	case errors.Is(err, ErrPeerClosed):
		return err
	case c.refusal.Err != nil && time.Since(c.refusal.at) <= c.cfg.Timeout/2: // a silent peer is probed more often
		return fmt.Errorf("%w; then %w", c.refusal.cause(), err)
	case errors.Is(err, ErrTimeout) && c.endpoint.buffer.suspects(c.primary.path):
		return fmt.Errorf("packets are stuck in this host's send queue; then %w", err)
	default:
		return err
	}
}
