package signaling

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/redact"
	"github.com/dccpmedia/dccpmedia/internal/whip"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/transport"
)

const (
	firstPause = 100 * time.Millisecond
	// The longest pauses between two attempts. Finding nobody costs next to nothing, so that is tried often.
	// A peer that refuses has had to read the offer, and logs it.
	maxPauseIfAbsent  = 500 * time.Millisecond
	maxPauseIfRefused = 1800 * time.Millisecond

	// The first failure is logged, and then others at doubling intervals within these bounds.
	minLogInterval = 10 * time.Second
	maxLogInterval = time.Hour
)

// A redialer is Dial with Config.Reconnect.
type redialer struct {
	*settings
	target string
	tracks []negotiator.Track
	// unanswered is an offer that is kept for the next attempt, since a passphrase makes each one costly.
	unanswered *negotiator.Call
}

// lasting marks an error that another attempt would only repeat.
type lasting struct{ error }

func (r *redialer) dial(ctx context.Context) (*Session, error) {
	defer func() {
		if r.unanswered != nil {
			_ = r.unanswered.Close()
		}
	}()
	pause, logInterval := firstPause, minLogInterval
	var logAt time.Time
	for {
		session, err := r.attempt(ctx)
		if final, ok := errors.AsType[lasting](err); ok {
			return nil, final.error
		}
		if err == nil {
			return session, nil
		}
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		if now := time.Now(); !now.Before(logAt) {
			r.log.Infof("calling %s until it connects: %v", redact.Address(r.target), err)
			logAt = now.Add(logInterval)
			logInterval = min(2*logInterval, maxLogInterval)
		}

		pause = min(pause, maxPauseAfter(err))
		select {
		case <-time.After(pause/2 + rand.N(pause/2)): // so that a gateway's callers do not return in step
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
		pause *= 2
	}
}

func maxPauseAfter(err error) time.Duration {
	if refusal, ok := errors.AsType[*RefusedError](err); ok && refusal.Status != http.StatusNotFound {
		return maxPauseIfRefused
	}
	return maxPauseIfAbsent
}

func (r *redialer) attempt(ctx context.Context) (*Session, error) {
	call, err := r.exchange(ctx)
	if err != nil {
		return nil, err
	}
	answeredAt := time.Now()
	session, err := start(ctx, call, adviceAfterHTTP)
	if rejectsCall(err, time.Since(answeredAt)) {
		return nil, lasting{err}
	}
	return session, err
}

// exchange returns a call that has its answer.
func (r *redialer) exchange(ctx context.Context) (*negotiator.Call, error) {
	u, err := whip.ParseTarget(r.target)
	if err != nil {
		return nil, lasting{err}
	}
	timeout := max(r.Negotiator.Timeout, defaultTimeout) // a probe of our dead session may come first
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, fmt.Errorf("no answer within %v", timeout))
	defer cancel()
	if r.unanswered == nil {
		cfg, err := r.configFor(ctx, u)
		if err != nil {
			return nil, err
		}
		r.unanswered, err = negotiator.Offer(cfg, r.tracks...)
		if err != nil {
			return nil, lasting{err}
		}
	}

	call := r.unanswered
	answer, err := r.post(ctx, whip.PostEagerly, r.target, call.SDP())
	if refusal, ok := errors.AsType[*RefusedError](err); ok && !mayPass(refusal.Status) {
		return nil, lasting{err}
	}
	if err != nil {
		return nil, err
	}
	if err := call.SetAnswer(answer); err != nil {
		return nil, lasting{err}
	}
	r.unanswered = nil
	r.Negotiated(call.SDP(), answer)
	return call, nil
}

// mayPass reports whether a refusal is about the peer's state, and not about the offer or the token.
func mayPass(status int) bool {
	switch status {
	case http.StatusNotFound, http.StatusRequestTimeout, http.StatusConflict, http.StatusTooManyRequests:
		return true
	default:
		return status >= http.StatusInternalServerError
	}
}

// rejectsCall reports whether a failure to connect, which took so long, says that the two ends do not
// suit each other.
func rejectsCall(err error, took time.Duration) bool {
	reset, isReset := errors.AsType[*transport.ResetError](err)
	if !isReset {
		return errors.Is(err, negotiator.ErrNoMedia) || errors.Is(err, errOnHold)
	}
	switch reset.Code {
	case transport.ResetOptionError, transport.ResetMandatoryError: // as for two different CCIDs
		return true
	case transport.ResetAborted, transport.ResetAbruptMPTermination:
		// A peer that cannot use the tracks hangs up at once. Later, the same codes say that it timed out.
		const atOnce = 2 * time.Second
		return reset.Remote && took < atOnce
	default:
		return false
	}
}
