package rtpdccp

import (
	"context"
	"net"
)

// Probe asks the peer for a sign of life, as [transport.Paths.Probe] does, and returns nil as soon as
// any of the session's connections has one. A session that gets none goes on until its timeout.
func (s *Session) Probe(ctx context.Context) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	bundles := s.currentBundles()
	results := make(chan error, len(bundles))
	for _, b := range bundles {
		go func() { results <- b.conn.Paths().Probe(ctx) }()
	}
	err := net.ErrClosed
	for range bundles {
		err = <-results
		if err == nil {
			break
		}
	}
	return err
}
