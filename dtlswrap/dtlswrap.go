// Package dtlswrap secures a DCCP connection with DTLS (RFC 5238). The handshake
// yields the keys for SRTP (RFC 5764), and certificates are checked both ways
// against fingerprints that the ends have exchanged by other means.
package dtlswrap

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"time"

	"github.com/pion/logging"

	"github.com/dccpmedia/dccpmedia/transport"
)

// Config holds the settings of one end.
type Config struct {
	// Certificate identifies this end. The peer must know its fingerprint.
	Certificate *tls.Certificate
	// PeerFingerprints are those that the peer announced. Its certificate must
	// match one.
	PeerFingerprints []Fingerprint
	// Timeout bounds the handshake. The default is 30 s.
	Timeout time.Duration
	// LoggerFactory defaults to pion's.
	LoggerFactory logging.LoggerFactory
}

// Client runs the client's handshake on conn, which belongs to the result from
// then on. If the handshake fails, conn is closed.
func Client(ctx context.Context, conn *transport.Conn, cfg *Config) (*Conn, error) {
	return secure(ctx, conn, cfg, true)
}

// Server is Client for the other end.
func Server(ctx context.Context, conn *transport.Conn, cfg *Config) (*Conn, error) {
	return secure(ctx, conn, cfg, false)
}

func secure(ctx context.Context, conn *transport.Conn, cfg *Config, client bool) (*Conn, error) {
	if cfg == nil || cfg.Certificate == nil {
		conn.Abort()
		return nil, errors.New("dtlswrap: Config.Certificate is not set")
	}
	timeout := cmp.Or(cfg.Timeout, 30*time.Second)
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, fmt.Errorf("%w for %v", transport.ErrTimeout, timeout))
	defer cancel()

	c, err := handshake(ctx, conn, cfg, client)
	switch {
	case err == nil:
		return c, nil
	case ctx.Err() != nil:
		conn.Abort()
		err = context.Cause(ctx)
	default:
		_ = conn.Close() // in order, so that the peer gets the alert that says why
	}
	return nil, fmt.Errorf("DTLS handshake with %v: %w", conn.RemoteAddr(), err)
}
