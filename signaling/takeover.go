package signaling

import (
	"context"
	"net"
	"time"

	"github.com/dccpmedia/dccpmedia/negotiator"
)

// With Config.Reconnect a Listener has one peer at a time, and a contest for the next one is always open.

// headStart is how long a caller without a passphrase may connect alone. After that it may have vanished,
// and others are answered too.
const headStart = 2 * time.Second

// acceptNext is Accept with Config.Reconnect.
func (l *Listener) acceptNext(ctx context.Context, tracks []negotiator.Track) (*Session, error) {
	l.setTracks(tracks)
	l.takingCallers.Do(func() { go l.takeCallers() })
	select {
	case session := <-l.next:
		return session, nil
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	case <-l.alive.Done():
		return nil, net.ErrClosed
	}
}

// takeCallers hands one session after another to Accept, until the Listener closes.
func (l *Listener) takeCallers() {
	for {
		session, err := l.runContest(l.alive)
		if err != nil {
			return // a caller's failure does not end such a contest
		}
		go session.watch()
		select {
		case l.next <- session:
		case <-l.alive.Done():
			session.drop()
			return
		}
	}
}

// incumbent returns the session that a new caller would displace, or nil.
func (l *Listener) incumbent() *Session {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.cfg.Reconnect && l.latest != nil && isRunning(l.latest) {
		return l.latest
	}
	return nil
}

// makeWay ends the incumbent for a caller who has connected, and so has proved the passphrase. It reports
// false if the incumbent, which was silent when that caller was answered, is back.
func (l *Listener) makeWay(ctx context.Context) bool {
	old := l.incumbent()
	if old == nil {
		return true
	}
	if old.answers(ctx) {
		return false
	}
	old.isReplaced.Store(true)
	old.Abort()
	return true
}
