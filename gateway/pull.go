package gateway

import (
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

// pull publishes a stream by subscribing to it upstream.
func (s *Server) pull(st *stream) {
	answered := false
	cfg := &signaling.Config{
		Negotiator:    *s.callConfig(),
		Token:         s.cfg.UpstreamToken,
		Patience:      s.cfg.Timeout / 2, // the subscriber should still be there to hear of a failure
		NoRetry:       true,              // the subscriber does the retrying
		Negotiated:    func(_, _ []byte) { answered = true },
		LoggerFactory: s.cfg.LoggerFactory,
	}
	cfg.Negotiator.Setup = sdpdccp.Active
	target := s.cfg.Upstream + "/" + url.PathEscape(st.name)
	sound := anyCodec(audio, aacRates...)
	session, err := signaling.Dial(st.publisher.ctx, target, cfg, anyCodec(video), sound, sound, sound)

	noMedia := refuse(http.StatusBadGateway, "the upstream gateway answered, but no media got through over UDP")
	refusal, refused := errors.AsType[*signaling.RefusedError](err)
	switch {
	case err == nil:
		s.runPublisher(st, connectedLeg(session, s.log), overDCCP, noMedia)
		return
	case answered:
		s.log.Infof("stream %q: a %s publisher did not connect: %v", st.name, overDCCP, err)
		s.endStream(st, noMedia)
	case refused && refusal.Status == http.StatusNotFound:
		s.endStream(st, unknownStream(st.name))
	default: // the details are for the operator, not for whoever asked
		s.log.Warnf("stream %q: pulling from %s: %v", st.name, redact.Address(s.cfg.Upstream), err)
		s.endStream(st, refuse(http.StatusBadGateway, "the upstream gateway did not give the stream %q", st.name))
	}
	s.release(st.publisher)
}
