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
	if !c.started {
		err = c.Err()
	}
	var fresh []*link
	if err == nil {
		fresh, err = c.connect(ctx)
	}
	var session *rtpdccp.Session
	if err == nil {
		session, err = c.apply()
	}
	for _, l := range fresh {
		for lane, conn := range l.conns {
			if l.listeners[lane].close(); err != nil && conn != nil {
				conn.Abort()
			}
		}
		if err != nil {
			_ = c.release(l)
		}
	}
	if err == nil {
		c.started = true
		c.prune(true)
	} else if !c.started {
		_ = c.Close()
	}
	return session, err
}

// connect opens, side by side, the links that are not yet connected, and returns them.
func (c *Call) connect(ctx context.Context) (fresh []*link, _ error) {
	ctx, stop := context.WithTimeoutCause(ctx, c.cfg.Timeout, fmt.Errorf("connecting: %w for %v", transport.ErrTimeout, c.cfg.Timeout))
	defer stop()
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	defer context.AfterFunc(c.alive, func() { fail(net.ErrClosed) })()

	for _, s := range c.sections {
		if s.live() && !s.link.held() && s.link.conns[0] == nil && !slices.Contains(fresh, s.link) {
			fresh = append(fresh, s.link)
		}
	}
	var connecting sync.WaitGroup
	var failure error
	for _, l := range fresh {
		for lane := range l.lanes() {
			connecting.Go(func() {
				conn, err := c.open(ctx, l, lane)
				c.mu.Lock()
				defer c.mu.Unlock()
				if l.conns[lane] = conn; err == nil {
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
	var links []*link
	lasting := false
	for i, s := range c.sections {
		switch l := s.link; {
		case !s.live():
		case l.conns[0] == nil || !l.local.Proto.IsRTP():
			lasting = true
		case !slices.Contains(c.links, l):
			return nil, errors.New("negotiator: a connection has failed or ended; make a further offer")
		default:
			// Sections are known by their MID, so one without gets a name that no MID can be.
			s.media.MID, s.media.Kind = cmp.Or(s.local.MID, fmt.Sprintf("m=%d", i+1)), s.local.Kind
			if s.media.Conn = l.conns[0]; l.conns[1] != nil {
				s.media.RTCP = l.conns[1]
			}
			media, links = append(media, s.media), append(links, l)
		}
	}

	var err error
	if c.session != nil {
		err = c.session.Update(media...)
	} else if len(media) > 0 {
		cfg := c.cfg.RTP
		cfg.Latency, cfg.Lossless = c.terms.latency, c.terms.lossless
		if c.session, err = rtpdccp.NewSession(&cfg, media...); err == nil {
			go c.outlive(c.session)
		}
	}
	if err != nil {
		return nil, err
	}
	for _, l := range links {
		l.inSession = true
	}
	c.lasting = lasting
	return c.session, nil
}

// outlive closes the call when its session ends, unless there is more to the call.
func (c *Call) outlive(session *rtpdccp.Session) {
	<-session.Done()
	c.mu.Lock()
	lasting := c.lasting
	if lasting {
		c.session, c.links = nil, slices.DeleteFunc(c.links, func(l *link) bool { return l.inSession })
	}
	c.mu.Unlock()
	if !lasting {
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
		if s.live() && protocol != "" && s.track.Protocol == protocol && s.link.conns[0] != nil {
			return s.link.conns[0]
		}
	}
	return nil
}
