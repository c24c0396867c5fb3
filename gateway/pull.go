package gateway

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/dccpmedia/dccpmedia/internal/redact"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
	"github.com/dccpmedia/dccpmedia/signaling"
)

// aacRates are all that AAC has an index for. An offer must name the one that the stream has.
var aacRates = []uint32{7350, 8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000, 64000, 88200, 96000}

func checkUpstream(upstream string) error {
	if upstream == "" {
		return nil
	}
	host, port, err := net.SplitHostPort(strings.TrimPrefix(upstream, "https://"))
	portIsNumber := port != "" && strings.Trim(port, "0123456789") == ""
	if err != nil || host == "" || strings.Contains(host, "/") || !portIsNumber {
		return fmt.Errorf("the upstream gateway %q is neither HOST:PORT nor https://HOST:PORT",
			redact.Address(upstream))
	}
	return nil
}

// pull publishes a stream by subscribing to it upstream. After a failure it calls again, for Config.Grace.
func (s *Server) pull(p *peer) {
	defer s.release(p)
	session, refusal := s.callUpstreamOnce(p)
	for session != nil {
		l := connectedLeg(session, s.log)
		err := s.relayLeg(p, l, overDCCP)
		if err == nil || s.cfg.Grace == 0 || p.stream.tracks.All() == nil {
			defer l.close() // once the subscribers have been told, since it may take a while
			break
		}
		l.abort()
		l.close()
		session = s.callUpstreamAgain(p)
	}
	s.endStream(p, cmp.Or(refusal, errNoUpstreamMedia))
}

var errNoUpstreamMedia = refuse(http.StatusBadGateway,
	"the upstream gateway answered, but no media got through over UDP")

func (s *Server) callUpstream(ctx context.Context, name, query string, cfg *signaling.Config,
) (*signaling.Session, error) {
	cfg.Negotiator = *s.callConfig()
	cfg.Negotiator.Setup = sdpdccp.Active
	cfg.Negotiator.AllowNewTracks = true
	cfg.Reconnect = s.cfg.Grace > 0
	cfg.Token = s.cfg.UpstreamToken
	cfg.LoggerFactory = s.cfg.LoggerFactory
	sound := anyCodec(audio, aacRates...)
	return signaling.Dial(ctx, s.cfg.Upstream+"/"+url.PathEscape(name)+query, cfg, anyCodec(video), sound, sound, sound)
}

// callUpstreamOnce returns a session, or else the refusal for the subscribers.
func (s *Server) callUpstreamOnce(p *peer) (*signaling.Session, error) {
	name, answered := p.stream.name, false
	query := ""
	if p.stream.pulledForViewer {
		query = "?" + catchUpQuery
	}
	session, err := s.callUpstream(p.ctx, name, query, &signaling.Config{
		Patience:   s.cfg.Timeout / 2, // the subscriber should still be there to hear of a failure
		NoRetry:    true,              // the subscriber does the retrying
		Negotiated: func(_, _ []byte) { answered = true },
	})
	refusal, refused := errors.AsType[*signaling.RefusedError](err)
	switch {
	case err == nil:
		return session, nil
	case answered:
		s.log.Infof("stream %q: a %s publisher did not connect: %v", name, overDCCP, err)
		return nil, errNoUpstreamMedia
	case refused && refusal.Status == http.StatusNotFound:
		return nil, unknownStream(name)
	default: // the details are for the operator, not for whoever asked
		s.log.Warnf("stream %q: pulling from %s: %v", name, redact.Address(s.cfg.Upstream), err)
		return nil, refuse(http.StatusBadGateway, "the upstream gateway did not give the stream %q", name)
	}
}

// callUpstreamAgain returns nil if the stream is not back within Config.Grace.
func (s *Server) callUpstreamAgain(p *peer) *signaling.Session {
	ctx, cancel := context.WithTimeout(p.ctx, s.cfg.Grace)
	defer cancel()
	session, err := s.callUpstream(ctx, p.stream.name, "", &signaling.Config{})
	if err != nil && p.ctx.Err() == nil {
		s.log.Warnf("stream %q: pulling again from %s: %v", p.stream.name, redact.Address(s.cfg.Upstream), err)
	}
	return session
}
