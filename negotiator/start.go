package negotiator

import (
	"context"
	"errors"
	"fmt"
	"net"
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
// streams are the accepted sections, in order. If Start fails, the call is closed.
func (c *Call) Start(ctx context.Context) (*rtpdccp.Session, error) {
	if !c.agreed || c.session != nil {
		return nil, errors.New("negotiator: call Start once, after the answer")
	}
	session, err := c.start(ctx)
	if err != nil {
		for _, s := range c.sections {
			if s.media.Conn != nil {
				s.media.Conn.Abort()
			}
		}
		_ = c.Close()
		return nil, err
	}
	c.stopListening()
	go func() {
		<-session.Done()
		_ = c.Close()
	}()
	return session, nil
}

func (c *Call) start(ctx context.Context) (*rtpdccp.Session, error) {
	if err := c.Err(); err != nil {
		return nil, err
	}
	ctx, stop := context.WithTimeoutCause(ctx, c.cfg.Timeout, fmt.Errorf("connecting: %w for %v", transport.ErrTimeout, c.cfg.Timeout))
	defer stop()
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)

	var connecting sync.WaitGroup
	var used []*section
	for _, s := range c.sections {
		if s.declined == nil {
			used = append(used, s)
			connecting.Go(func() {
				if err := c.connect(ctx, s); err != nil {
					fail(err)
				}
			})
		}
	}
	connecting.Wait()

	var media []rtpdccp.Media
	for _, s := range used {
		if s.media.Conn == nil {
			return nil, context.Cause(ctx)
		}
		media = append(media, s.media)
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return nil, net.ErrClosed
	}
	var err error
	c.session, err = rtpdccp.NewSession(&c.cfg.RTP, media...)
	return c.session, err
}

// connect opens one section's connection. The active end is the client of both
// DCCP and DTLS.
func (c *Call) connect(ctx context.Context, s *section) error {
	var conn *transport.Conn
	var err error
	handshake := dtlswrap.Server
	if s.dial != "" {
		conn, err = c.endpoint.Dial(ctx, s.dial, c.transportConfig(s.remote.DCCPPort, s.local.ServiceCode))
		handshake = dtlswrap.Client
	} else {
		conn, err = s.listener.Accept(ctx)
	}
	if err != nil {
		return err
	}

	cfg := &dtlswrap.Config{Certificate: c.certificate, Timeout: c.cfg.Timeout, LoggerFactory: c.cfg.LoggerFactory}
	for _, f := range s.remote.Fingerprints {
		cfg.PeerFingerprints = append(cfg.PeerFingerprints, dtlswrap.Fingerprint(f))
	}
	secured, err := handshake(ctx, conn, cfg)
	if err == nil {
		s.media.Conn = secured
	}
	return err
}
