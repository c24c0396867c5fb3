package signaling

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// A Session is a call that has connected. It outlives the context that it was made with.
type Session struct {
	_ [0]func() // not comparable, so that it is free to gain any field

	*rtpdccp.Session
	call     *negotiator.Call
	security negotiator.Security

	heardBeforeSilence atomic.Uint64 // packetsReceived, as of the last probe that got no answer
	isReplaced         atomic.Bool
}

// Err is [rtpdccp.Session.Err], or [ErrReplaced].
func (s *Session) Err() error {
	if s.isReplaced.Load() {
		return ErrReplaced
	}
	return s.Session.Err()
}

// drop ends a session that nobody will use.
func (s *Session) drop() {
	s.Abort()
	_ = s.Close()
}

// Security returns the weakest mode that protects any of the streams that the session began with.
func (s *Session) Security() negotiator.Security { return s.security }

// AddTrack is [negotiator.Call.AddTrack]. The peer needs Config.Negotiator.AllowNewTracks, and the error otherwise is
// [negotiator.ErrFixedTracks].
func (s *Session) AddTrack(ctx context.Context, track negotiator.Track) (*rtpdccp.Stream, error) {
	if err := checkTracks([]negotiator.Track{track}); err != nil {
		return nil, err
	}
	return s.call.AddTrack(ctx, track)
}

// Close is [rtpdccp.Session.Close], and also frees the call's own socket before it returns.
func (s *Session) Close() error {
	err := s.Session.Close()
	_ = s.call.Close() // it could only repeat the session's error
	return err
}

// checkTracks refuses tracks that a Session could give no access to.
func checkTracks(tracks []negotiator.Track) error {
	if len(tracks) == 0 {
		return errors.New("signaling: a call needs at least one track")
	}
	for i, track := range tracks {
		if track.Protocol != "" || track.HoldConnection {
			return fmt.Errorf("signaling: track %d is not RTP, or is on hold; use the negotiator package for it", i+1)
		}
	}
	return nil
}

// answerOffer is negotiator.Answer for an end that has no use for a call without media.
func answerOffer(cfg *negotiator.Config, offer []byte, tracks []negotiator.Track) (*negotiator.Call, error) {
	call, err := negotiator.Answer(cfg, offer, tracks...)
	if err != nil {
		return nil, err
	}
	err = call.Err()
	if err == nil && bytes.Contains(call.SDP(), []byte("\na=setup:holdconn")) {
		err = errOnHold
	}
	if err != nil {
		_ = call.Close()
		return nil, err
	}
	return call, nil
}

// What to check when the SDP got through and the connection then timed out. Each takes the protocol.
const (
	adviceAfterHTTP  = "the offer got through over TCP, so check that %s can too"
	adviceAfterFiles = "check that the answer reached the other end, and that %s can reach the address and port in it"
	adviceAfterJoin  = "check that the sender is running, and that %s can reach it"
)

// start connects a negotiated call, and adds advice to a timeout. If it fails, the call is closed.
func start(ctx context.Context, call *negotiator.Call, advice string) (*Session, error) {
	security := call.Security() // once the call has started, the peer may be changing it
	session, err := call.Start(ctx)
	switch {
	case errors.Is(err, transport.ErrTimeout):
		protocol := "UDP"
		if !bytes.Contains(call.SDP(), []byte(" UDP/DCCP")) {
			protocol = "DCCP (IP protocol 33)"
		}
		return nil, fmt.Errorf("%w; %s", err, fmt.Sprintf(advice, protocol))
	case err != nil:
		return nil, err
	case session == nil:
		_ = call.Close()
		return nil, errOnHold
	}
	return &Session{Session: session, call: call, security: security}, nil
}
