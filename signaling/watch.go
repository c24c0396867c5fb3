package signaling

import (
	"context"
	"time"
)

// watchInterval is how long a session may be silent before it is probed.
const watchInterval = 200 * time.Millisecond

// watch probes a session whenever it is silent, until it ends. A listener that has restarted then resets it at
// once, where a caller that only receives would have waited for half of its timeout. And when a caller has
// restarted, its listener knows of the silence by the time that it calls again.
func (s *Session) watch() {
	for {
		heard := s.packetsReceived()
		select {
		case <-time.After(watchInterval):
		case <-s.Done():
			return
		}
		if s.packetsReceived() == heard {
			s.probe(context.Background()) // silence alone is for the timeout to judge
		}
	}
}

// probe reports whether the peer answers. A probe that was cut short proves nothing, and so counts as answered.
func (s *Session) probe(ctx context.Context) bool {
	heard := s.packetsReceived()
	if s.Probe(ctx) == nil || ctx.Err() != nil {
		return true
	}
	s.heardBeforeSilence.Store(heard)
	return false
}

// answers is probe, but takes the verdict of the watch if that comes first.
func (s *Session) answers(ctx context.Context) bool {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	verdict := make(chan bool, 1)
	go func() { verdict <- s.probe(ctx) }()
	for s.packetsReceived() != s.heardBeforeSilence.Load() {
		select {
		case answered := <-verdict:
			return answered
		case <-time.After(watchInterval / 10):
		}
	}
	return false
}

// packetsReceived grows whenever the peer is heard. The handshake has made it more than zero.
func (s *Session) packetsReceived() (n uint64) {
	for _, st := range s.Streams() {
		n += st.Media().Conn.Stats().PacketsReceived
	}
	return n
}
