package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/signaling"
)

// minCycle is the least time from one of a caller's sessions to its next, so that a peer who hangs up at once
// is not called in a tight loop.
const minCycle = 100 * time.Millisecond

// A job is what Send or Receive does with a peer.
type job struct {
	// tracks returns those of the next session.
	tracks func() []negotiator.Track
	// use works until the job or the session ends. It returns an interruption if another session could carry on.
	use func(*signaling.Session) error
	// idle, if set, runs between two sessions until its context ends. If it returns sooner, so does the job.
	idle func(context.Context) error
}

// An interruption is the end of a session, but not of the job.
type interruption struct {
	// cause is for the log, unless the session has an error of its own. It is nil for an orderly end.
	cause error
	// failure is the job's result if there is to be no other session.
	failure error
}

func (i *interruption) Error() string { return fmt.Sprint(i.failure) }

// serve does a job in one session, or with Reconnect in as many as it takes.
func (p *Peer) serve(ctx context.Context, j job) error {
	connect, stopListening, err := p.open(j.tracks)
	if err != nil {
		return err
	}
	defer stopListening()
	session, err := connect(ctx)
	if err != nil {
		return p.withRemedy(err)
	}
	for {
		nextCall := time.After(minCycle)
		err := p.attend(ctx, session, j)
		ended, isInterrupted := errors.AsType[*interruption](err)
		switch {
		case !isInterrupted:
			return err
		case !p.Reconnect:
			return p.mentionReconnect(ended.failure)
		case ctx.Err() != nil:
			return nil
		}
		p.Events.Ended(cmp.Or(session.Err(), ended.cause))
		if p.Call != "" {
			<-nextCall
		}
		session, err = connectWhileIdle(ctx, connect, j.idle)
		if err != nil && ctx.Err() != nil {
			return nil // being told to stop is how an unattended job ends
		}
		if err != nil {
			return p.withRemedy(err)
		}
	}
}

// attend runs a job's part in one session, and closes that.
func (p *Peer) attend(ctx context.Context, session *signaling.Session, j job) error {
	defer session.Close()
	if p.Secured != nil {
		p.Secured(session.Security())
	}
	p.Events.Started(session.Session)
	defer p.managePaths(ctx, session.Session)()
	defer context.AfterFunc(ctx, func() { _ = session.Close() })() // wakes a blocked read or write
	return j.use(session)
}

func connectWhileIdle(ctx context.Context, connect connector, idle func(context.Context) error,
) (*signaling.Session, error) {
	if idle == nil {
		return connect(ctx)
	}
	ctx, cancel := context.WithCancelCause(ctx)
	idled := make(chan struct{})
	go func() {
		defer close(idled)
		cancel(idle(ctx))
	}()
	session, err := connect(ctx)
	cancel(nil)
	<-idled
	return session, err
}

// mentionReconnect adds to an error that --reconnect would have outlasted.
func (p *Peer) mentionReconnect(err error) error {
	if err == nil || !p.CouldReconnect {
		return err
	}
	return fmt.Errorf("%w; --reconnect keeps trying", err)
}

var errLosslessBroken = errors.New("a --lossless transfer cannot go on in another call, so it is incomplete")
