package signaling

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/whip"
	"github.com/dccpmedia/dccpmedia/negotiator"
)

// Dial offers tracks to the listener at a "host:port", or to a gateway's stream at
// "host:port/name", and connects. The target may begin with "http://" or "https://". Proxies
// and redirects are not followed, since the media must reach the same host directly.
//
// If the other end refuses, the error is a [*RefusedError]. If it is not there, the error
// matches [ErrNoPeer], or with Config.NoRetry may be the network's own.
func Dial(ctx context.Context, target string, cfg *Config, tracks ...negotiator.Track) (*Session, error) {
	s, err := cfg.resolve()
	if err := cmp.Or(err, checkTracks(tracks)); err != nil {
		return nil, err
	}
	dial := (&redialer{settings: s, target: target, tracks: tracks}).dial
	if !s.Reconnect || s.NoRetry {
		dial = func(ctx context.Context) (*Session, error) { return s.dialOnce(ctx, target, tracks) }
	}
	session, err := dial(ctx)
	if err == nil && s.Reconnect {
		go session.watch()
	}
	return session, err
}

func (s *settings) dialOnce(ctx context.Context, target string, tracks []negotiator.Track) (*Session, error) {
	call, err := s.offerByHTTP(ctx, target, tracks)
	if err != nil {
		return nil, err
	}
	return start(ctx, call, adviceAfterHTTP)
}

func (s *settings) offerByHTTP(ctx context.Context, target string, tracks []negotiator.Track,
) (*negotiator.Call, error) {
	u, err := whip.ParseTarget(target)
	if err != nil {
		return nil, err
	}
	patience := cmp.Or(s.Patience, s.Negotiator.Timeout)
	nobody := noPeerError(fmt.Sprintf("nobody answered at %s within %v", u.Host, patience))
	ctx, cancel := context.WithTimeoutCause(ctx, patience, nobody)
	defer cancel()

	cfg, err := s.configFor(ctx, u)
	if err != nil {
		return nil, err
	}
	call, err := negotiator.Offer(cfg, tracks...)
	if err != nil {
		return nil, err
	}
	post := whip.Post
	if s.NoRetry {
		post = whip.PostOnce
	}
	answer, err := s.post(ctx, post, target, call.SDP())
	if err == nil {
		err = call.SetAnswer(answer)
	}
	if err != nil {
		_ = call.Close()
		return nil, err
	}
	s.Negotiated(call.SDP(), answer)
	return call, nil
}

// configFor returns the settings for an offer to u.
func (s *settings) configFor(ctx context.Context, u *url.URL) (*negotiator.Config, error) {
	remote, err := netio.Resolve(ctx, whip.HostPort(u), netio.CheckRoute)
	if err != nil {
		return nil, err
	}
	cfg := s.Negotiator
	if source, err := netio.SourceFor(remote); err == nil && cfg.Advertise == "" {
		cfg.Advertise = source.WithZone("").String()
	}
	return &cfg, nil
}

// A poster is whip.Post or one of its variants.
type poster func(ctx context.Context, target, token string, offer []byte) ([]byte, error)

// post returns the answer to an offer, or one of this package's errors where one fits.
func (s *settings) post(ctx context.Context, post poster, target string, offer []byte) ([]byte, error) {
	ctx = whip.WithWarnings(ctx, func(text string) { s.log.Warnf("the gateway says: %s", text) })
	answer, err := post(ctx, target, s.Token, offer)
	if refusal, ok := errors.AsType[*whip.Refusal](err); ok {
		return nil, &RefusedError{Status: refusal.Status, Reason: refusal.Reason}
	}
	if err != nil {
		return nil, cmp.Or(context.Cause(ctx), err)
	}
	return answer, nil
}
