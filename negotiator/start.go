package negotiator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"

	"github.com/dccpmedia/dccpmedia/dtlswrap"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// ErrNoMedia means that the answer accepts no media section.
var ErrNoMedia = errors.New("the two ends have no media in common")

// Err returns ErrNoMedia, with the first reason, if every section is declined.
func (c *Call) Err() error {
	switch reasons := c.Declined(); {
	case len(reasons) < len(c.sections):
		return nil
	case len(reasons) == 0:
		return ErrNoMedia
	default:
		return fmt.Errorf("%w: %w", ErrNoMedia, reasons[0])
	}
}

// Start opens and secures the agreed connections, and returns the session. Its
// streams are the accepted RTP sections, in order. The session is nil if there are
// none, or if their connections are on hold.
//
// After a further offer and answer, Start applies them to the same session: see
// [rtpdccp.Session.Update]. If that fails, the session goes on as it was. If the
// first Start fails, the call is closed.
func (c *Call) Start(ctx context.Context) (*rtpdccp.Session, error) {
	if c.offered != nil && c.sections == nil {
		return nil, errors.New("negotiator: call Start after the answer")
	}
	var err error
	isFirst := !c.started
	if isFirst {
		err = c.Err()
	}
	var fresh []*bundle
	if err == nil {
		fresh, err = c.connect(ctx)
	}
	var session *rtpdccp.Session
	if err == nil {
		session, err = c.apply()
	}
	for _, b := range fresh {
		for component, conn := range b.conns {
			b.listeners[component].close()
			if err != nil && conn != nil {
				conn.Abort()
			}
		}
		if err != nil {
			_ = c.release(b)
		}
	}
	if err == nil {
		c.started = true
		c.prune(true)
	} else if !c.started {
		_ = c.Close()
	}
	if isFirst && session != nil && c.cfg.AllowNewTracks {
		go c.answerInBand(session, c.firstTracks)
	}
	return session, err
}

// connect opens, side by side, the bundles that are not yet connected, and returns them.
func (c *Call) connect(ctx context.Context) (fresh []*bundle, _ error) {
	timedOut := fmt.Errorf("connecting: %w for %v", transport.ErrTimeout, c.cfg.Timeout)
	ctx, stop := context.WithTimeoutCause(ctx, c.cfg.Timeout, timedOut)
	defer stop()
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	defer context.AfterFunc(c.alive, func() { fail(net.ErrClosed) })()

	for _, s := range c.sections {
		if s.inUse() && !s.bundle.onHold() && s.bundle.conns[mainComponent] == nil &&
			!slices.Contains(fresh, s.bundle) {
			fresh = append(fresh, s.bundle)
		}
	}
	var connecting sync.WaitGroup
	var failure error
	for _, b := range fresh {
		for component := range b.components() {
			connecting.Go(func() {
				conn, err := c.open(ctx, b, component)
				c.mu.Lock()
				defer c.mu.Unlock()
				b.conns[component] = conn
				if err == nil {
					return
				}
				fail(err)
				// A handshake that failed says more than the timeout that followed it.
				if _, ok := errors.AsType[*dtlswrap.HandshakeError](err); ok && !errors.Is(err, context.Cause(ctx)) {
					failure = err
				}
				failure = cmp.Or(failure, context.Cause(ctx))
			})
		}
	}
	connecting.Wait()
	return fresh, failure
}

// apply makes the session match the agreed sections.
func (c *Call) apply() (*rtpdccp.Session, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.alive.Err() != nil {
		return nil, net.ErrClosed
	}
	var media []rtpdccp.Media
	var bundles []*bundle
	outlivesSession := false
	for i, s := range c.sections {
		switch b := s.bundle; {
		case !s.inUse():
		case b.conns[mainComponent] == nil || !b.local.Proto.IsRTP():
			outlivesSession = true
		case !slices.Contains(c.bundles, b):
			return nil, errors.New("negotiator: a connection has failed or ended; make a further offer")
		default:
			// The session knows sections by their MIDs. One that has none gets a name that is not a valid MID.
			s.media.MID = cmp.Or(s.local.MID, fmt.Sprintf("m=%d", i+1))
			s.media.Kind = s.local.Kind
			s.media.Conn = b.conns[mainComponent]
			if b.conns[rtcpComponent] != nil {
				s.media.RTCP = b.conns[rtcpComponent]
			}
			media = append(media, s.media)
			bundles = append(bundles, b)
		}
	}

	var err error
	if c.session != nil {
		err = c.session.Update(media...)
	} else if len(media) > 0 {
		cfg := c.cfg.RTP
		cfg.Latency = c.terms.latency
		cfg.Lossless = c.terms.lossless
		c.session, err = rtpdccp.NewSession(&cfg, media...)
		if err == nil {
			go c.closeAfter(c.session)
		}
	}
	if err != nil {
		return nil, err
	}
	for _, b := range bundles {
		b.inSession = true
	}
	c.outlivesSession = outlivesSession
	return c.session, nil
}

// closeAfter closes the call when its session ends, unless the call has sections outside the session.
func (c *Call) closeAfter(session *rtpdccp.Session) {
	<-session.Done()
	c.mu.Lock()
	outlivesSession := c.outlivesSession
	if outlivesSession {
		c.session = nil
		c.bundles = slices.DeleteFunc(c.bundles, func(b *bundle) bool { return b.inSession })
	}
	c.mu.Unlock()
	if !outlivesSession {
		_ = c.Close()
	}
}

// Conn returns the connection of the first plain section whose track has this
// Protocol, once Start has opened it, or else nil. Each Write is one datagram. Call
// it again after a later Start.
func (c *Call) Conn(protocol string) net.Conn {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range c.sections {
		if s.inUse() && protocol != "" && s.track.Protocol == protocol && s.bundle.conns[mainComponent] != nil {
			return s.bundle.conns[mainComponent]
		}
	}
	return nil
}
