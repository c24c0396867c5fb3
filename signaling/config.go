// Package signaling carries an offer and its answer between two programs, and returns the
// running session. The other end may be this package, sendrecv or a gateway.
//
// Over HTTP, one end calls [Dial], and the other [Listen] and [Listener.Accept]. The exchange
// is one POST, as in WHIP (RFC 9725). A program with an HTTP server of its own mounts the
// handler from [NewListener] instead. Where the ends can only pass files, they call
// [OfferByFile] and [AnswerByFile]. [Join] needs no exchange: it calls a sender that a
// static description announces.
//
// A session can gain tracks by [Session.AddTrack]. A program that changes them in other ways, or has
// a track that is not RTP, or has signaling of its own, uses the negotiator package directly.
//
// dial.go is the calling end. listener.go is the HTTP side of the other end, and accept.go
// picks its peer among the callers. redial.go and takeover.go add Config.Reconnect to those two ends,
// and watch.go probes their peers. files.go has both ends of the exchange by files, on the reading and
// writing in sdpfile.go. join.go stands alone. All of them end in session.go, which starts the call.
package signaling

import (
	"cmp"
	"errors"
	"time"

	"github.com/pion/logging"

	"github.com/dccpmedia/dccpmedia/internal/whip"
	"github.com/dccpmedia/dccpmedia/negotiator"
)

// Config holds the settings of one end. The zero value of each field, and a nil *Config,
// mean the default.
type Config struct {
	// Negotiator holds the settings of the call itself, such as its security and latency.
	Negotiator negotiator.Config
	// Token is the bearer token that Dial shows, or that a Listener requires. Only HTTPS
	// hides it on the way; Negotiator.Passphrase is safe without. The default is none.
	Token string
	// Patience is how long Dial, OfferByFile and AnswerByFile wait for the other end to turn
	// up. The default is Negotiator.Timeout for Dial. For files it is 10 minutes, since a
	// person may have to carry them.
	Patience time.Duration
	// NoRetry makes Dial fail at once if nothing listens, or if a gateway does not have the
	// stream yet. By default it tries again for as long as Patience.
	NoRetry bool
	// Reconnect is for a program that calls Dial or Accept again whenever its session ends.
	//
	// Dial ignores Patience. Unless NoRetry is set, it tries until its context ends, with pauses
	// of under 2 s, and fails only for what cannot pass, such as a wrong passphrase or token, or
	// no codec in common. Its session ends as soon as the peer is found to have restarted.
	//
	// A Listener has one peer at a time, and Accept does not fail for a caller's failure. A new
	// caller with the right token and passphrase takes the place of a peer that does not answer a
	// probe. The old session then ends with [ErrReplaced], and the next Accept returns the new one,
	// which may have been negotiated with the tracks of the Accept before.
	Reconnect bool
	// Negotiated, if set, is given each offer and its answer, before the ends connect. They
	// may hold keys.
	Negotiated func(offer, answer []byte)
	// Reason, if set, words what a caller is told when this end cannot accept its offer, so
	// that a program can add advice of its own. The default is the error's text.
	Reason func(error) string
	// LoggerFactory also serves Negotiator, if that has none. It defaults to pion's. This
	// package logs in the scope "signaling": what it waits for at the level Info, and callers
	// that fail at Warn.
	LoggerFactory logging.LoggerFactory
}

const (
	defaultTimeout      = 10 * time.Second // the negotiator's
	defaultFilePatience = 10 * time.Minute
)

// settings is a Config that has been checked, with the defaults filled in. Patience stays
// as it is, since its default depends on the way that the SDP travels.
type settings struct {
	Config
	log logging.LeveledLogger
}

func (cfg *Config) resolve() (*settings, error) {
	s := &settings{Config: *cmp.Or(cfg, &Config{})}
	if s.Patience < 0 || s.Negotiator.Timeout < 0 {
		return nil, errors.New("signaling: a duration is negative")
	}
	if !whip.ValidToken(s.Token) {
		return nil, errors.New("signaling: the token must be one word of ASCII")
	}
	s.Negotiator.Timeout = cmp.Or(s.Negotiator.Timeout, defaultTimeout)
	if s.Negotiated == nil {
		s.Negotiated = func(_, _ []byte) {}
	}
	if s.Reason == nil {
		s.Reason = error.Error
	}
	if s.Negotiator.LoggerFactory == nil {
		s.Negotiator.LoggerFactory = s.LoggerFactory
	}
	if s.LoggerFactory == nil {
		s.LoggerFactory = logging.NewDefaultLoggerFactory()
	}
	s.log = s.LoggerFactory.NewLogger("signaling")
	return s, nil
}
