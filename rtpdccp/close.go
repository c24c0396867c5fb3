package rtpdccp

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"time"
)

// Flush waits until all that was written has arrived, or has been given up. In a
// lossless session it waits until the peer has read it all.
func (s *Session) Flush(ctx context.Context) error {
	// While one stream is waited for, another may be written to again.
	for st := s.undrainedStream(); st != nil; st = s.undrainedStream() {
		if err := st.out.awaitDrained(ctx); err != nil {
			return err
		}
	}
	return s.unsentError()
}

// undrainedStream returns a stream that has something left to send and can still send it, or nil.
func (s *Session) undrainedStream() *Stream {
	for _, b := range s.currentBundles() {
		for _, st := range b.streams() {
			if b.endError() == nil && !st.out.drained() {
				return st
			}
		}
	}
	return nil
}

// unsentError says what the bundles that have ended did not deliver.
func (s *Session) unsentError() error {
	for _, b := range s.currentBundles() {
		cause := b.endError()
		if cause == nil {
			continue
		}
		queued, unconfirmed := 0, false
		for _, st := range b.streams() {
			queued += st.out.stats().PacketsQueued
			unconfirmed = unconfirmed || st.out.unconfirmed()
		}
		if queued > 0 {
			return fmt.Errorf("%d RTP packets were not sent: %w", queued, cause)
		}
		if unconfirmed {
			return fmt.Errorf("the receiver did not confirm the end of the stream: %w", cause)
		}
	}
	return nil
}

// Finish says BYE on each stream once it has sent all that was written, and waits for the peer to end the session.
// It returns nil if the peer closes it, and an error if the peer aborts it. A receiver that closes only when it has
// stored the stream thus vouches for more than Flush can tell. Write nothing after Finish, and call Close.
func (s *Session) Finish(ctx context.Context) error {
	const repeatAfter = 250 * time.Millisecond // a BYE may be lost
	s.finishing.Store(true)
	for {
		for _, b := range s.currentBundles() {
			for _, st := range b.streams() {
				st.saidBye.Store(false)
			}
			b.wakeAll()
		}
		select {
		case <-s.done:
			return cmp.Or(s.unsentError(), s.Err())
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(repeatAfter):
		}
	}
}

// Close sends what is queued, for up to Config.Linger, says BYE, and closes the
// connections. It returns an error if anything was left unsent, or else Err.
func (s *Session) Close() error {
	s.refuseCalls()
	if !s.endsWithinLinger() {
		s.abort(fmt.Errorf("%w after %v (Config.Linger)", context.DeadlineExceeded, s.cfg.Linger))
	}
	<-s.done
	return cmp.Or(s.unsentError(), s.Err())
}

// endsWithinLinger waits for the session to end. Each receipt that confirms more starts the wait anew.
func (s *Session) endsWithinLinger() bool {
	for wait := s.cfg.Linger; wait > 0; {
		select {
		case <-s.done:
			return true
		case <-time.After(wait):
		}
		s.mu.Lock()
		wait = time.Until(s.progressAt.Add(s.cfg.Linger))
		s.mu.Unlock()
	}
	return false
}

func (s *Session) noteProgress(now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.progressAt = now
}

// Abort ends the session at once and resets its connections.
func (s *Session) Abort() {
	s.aborting.Store(true) // first, or the writers would take what follows for a Close
	s.refuseCalls()
	s.abort(net.ErrClosed)
	<-s.done
}

// refuseCalls ends all reads and writes, and has the writers finish.
func (s *Session) refuseCalls() {
	s.closed.Store(true)
	for _, b := range s.currentBundles() {
		b.wakeAll()
	}
}

func (s *Session) abort(cause error) {
	bundles := s.currentBundles()
	// All get the cause first, or one could end for a reason that only follows from another's reset.
	for _, b := range bundles {
		b.end(cause)
	}
	for _, b := range bundles {
		b.abort()
	}
}

// Done is closed once all the session's connections have ended.
func (s *Session) Done() <-chan struct{} { return s.done }

// Err returns the first failure of a connection. An orderly end is none.
func (s *Session) Err() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.err
}
