package gateway

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/dccpmedia/dccpmedia/internal/redact"
	"github.com/dccpmedia/dccpmedia/internal/signal"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// aacRates are all that AAC has an index for. An offer must name the one that the stream has.
var aacRates = []uint32{7350, 8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000, 64000, 88200, 96000}

func checkUpstream(upstream string) error {
	host, port, err := net.SplitHostPort(strings.TrimPrefix(upstream, "https://"))
	if upstream != "" && (err != nil || host == "" || port == "" || strings.Trim(port, "0123456789") != "" || strings.Contains(host, "/")) {
		return fmt.Errorf("the upstream gateway %q is neither HOST:PORT nor https://HOST:PORT", redact.Address(upstream))
	}
	return nil
}

// pull publishes a stream by subscribing to it upstream.
func (s *Server) pull(st *stream) {
	l, err := s.callUpstream(st.publisher.ctx, st.name)
	if err == nil {
		s.runPublisher(st, l, overDCCP, refuse(http.StatusBadGateway, "the upstream gateway answered, but no media got through over UDP"))
		return
	}
	if refusal, ok := errors.AsType[*signal.Refusal](err); ok && refusal.Status == http.StatusNotFound {
		err = unknownStream(st.name)
	} else { // the details are for the operator, not for whoever asked
		s.log.Warnf("stream %q: pulling from %s: %v", st.name, redact.Address(s.cfg.Upstream), err)
		err = refuse(http.StatusBadGateway, "the upstream gateway did not give the stream %q", st.name)
	}
	s.endStream(st, err)
	s.release(st.publisher)
}

func (s *Server) callUpstream(ctx context.Context, name string) (leg, error) {
	cfg, sound := s.callConfig(), anyCodec(audio, aacRates...)
	cfg.Setup = sdpdccp.Active
	call, err := negotiator.Offer(cfg, anyCodec(video), sound, sound, sound)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, s.cfg.Timeout/2) // the subscriber should still be there to hear of a failure
	defer cancel()
	body, err := signal.PostOnce(ctx, s.cfg.Upstream+"/"+url.PathEscape(name), s.cfg.UpstreamToken, call.SDP())
	if err == nil {
		err = call.SetAnswer(body)
	}
	if err != nil {
		_ = call.Close()
		return nil, err
	}
	return &dccpLeg{call: call, log: s.log}, nil
}
