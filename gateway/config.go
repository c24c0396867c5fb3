package gateway

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"strings"
	"time"

	"github.com/pion/logging"
	"github.com/pion/stun/v4"

	"github.com/dccpmedia/dccpmedia/internal/redact"
	"github.com/dccpmedia/dccpmedia/internal/whip"
	"github.com/dccpmedia/dccpmedia/transport"
)

// Config holds the settings of a Server. A Bridge uses only Latency and LoggerFactory.
// The zero value of each field, and a nil *Config, mean the default.
type Config struct {
	// PublishToken and WatchToken are the bearer tokens for publishing and for
	// subscribing. Neither stands in for the other. An empty one lets anybody in.
	PublishToken, WatchToken string
	// Open lets a server without a PublishToken listen beyond loopback.
	Open bool
	// Authorizer, if set, can refuse any request that the tokens allow. Like PublishToken, it
	// lets the server listen beyond loopback.
	Authorizer Authorizer
	// Embedders are the sites that may put the viewer's page in a frame, separated by spaces,
	// as in "https://example.org https://*.example.net". "*" means any. The default is none.
	Embedders string
	// TLS turns the HTTP of Listen into HTTPS.
	TLS *tls.Config

	// Advertise is the address at which peers reach the server's UDP ports. The default is
	// the one that each request arrived at.
	Advertise netip.Addr
	// MinPort and MaxPort bound the one UDP port that all WebRTC peers share, which is the
	// lowest that is free. The default is any.
	MinPort, MaxPort uint16
	// STUN is a server, as in "stun:host:3478", that tells WebRTC legs their public
	// address. The default is none.
	STUN string
	// DSCP marks the packets of DCCP-UDP, to peers and to Upstream. The default is no mark.
	DSCP transport.DSCP
	// CCID is the congestion control of DCCP-UDP, with peers and with Upstream. By default each
	// peer has the one that it asks for. With transport.CCIDLive, a peer without it is logged.
	CCID transport.CCID

	// Upstream is another gateway, as "host:port" or "https://host:port". A stream that
	// nobody publishes here is pulled from there for as long as it has subscribers.
	// UpstreamToken is that gateway's WatchToken.
	Upstream, UpstreamToken string

	// MaxStreams and MaxSubscribers bound the whole server, and count peers that are still
	// connecting. The defaults are 256 and 2,000.
	MaxStreams, MaxSubscribers int
	// Latency is how long a frame may wait for a repair or for a slow DCCP-UDP
	// subscriber. The default is 500 ms.
	Latency time.Duration
	// Timeout is how long a peer may take to connect, or stay silent. The default is 10 s.
	Timeout time.Duration
	// Grace is how long a stream keeps its subscribers after its publisher has failed, for
	// another to take over. An edge calls Upstream again meanwhile. The default is not at all.
	Grace time.Duration
	// LoggerFactory defaults to pion's. This package logs in the scope "gateway".
	LoggerFactory logging.LoggerFactory
}

func (cfg *Config) withDefaults() Config {
	c := *cmp.Or(cfg, &Config{})
	c.MaxStreams = cmp.Or(c.MaxStreams, 256)
	c.MaxSubscribers = cmp.Or(c.MaxSubscribers, 2000)
	c.Latency = cmp.Or(c.Latency, 500*time.Millisecond)
	c.Timeout = cmp.Or(c.Timeout, 10*time.Second)
	if c.LoggerFactory == nil {
		c.LoggerFactory = logging.NewDefaultLoggerFactory()
	}
	return c
}

func (cfg *Config) check() error {
	switch {
	case min(cfg.MaxStreams, cfg.MaxSubscribers) < 0 || min(cfg.Latency, cfg.Timeout, cfg.Grace) < 0:
		return errors.New("a limit or a duration is negative")
	case cfg.MinPort > cfg.MaxPort || cfg.MinPort == 0 && cfg.MaxPort != 0:
		return fmt.Errorf("%d-%d is not a range of ports", cfg.MinPort, cfg.MaxPort)
	case !whip.ValidToken(cfg.PublishToken + cfg.WatchToken + cfg.UpstreamToken):
		return errors.New("a token must be one word of ASCII")
	case cfg.TLS != nil && !hasCertificate(cfg.TLS):
		return errors.New("the TLS settings have no certificate")
	}
	for site := range strings.SplitSeq(cfg.Embedders, " ") {
		if site != "" && !siteForm.MatchString(site) {
			return fmt.Errorf("the embedding site %q is not of the form https://HOST[:PORT]", redact.Address(site))
		}
	}
	if cfg.STUN != "" {
		if uri, err := stun.ParseURI(cfg.STUN); err != nil || uri.Scheme != stun.SchemeTypeSTUN {
			return fmt.Errorf("the STUN server %q is not of the form stun:HOST:PORT", redact.Address(cfg.STUN))
		}
	}
	return checkUpstream(cfg.Upstream)
}

// siteForm matches the sources of a Content-Security-Policy that name sites, and nothing that could add to it.
var siteForm = regexp.MustCompile(`^(\*|(https?://)?(\*\.)?[A-Za-z0-9.-]+(:(\d+|\*))?/?)$`)

func hasCertificate(cfg *tls.Config) bool {
	return len(cfg.Certificates) > 0 || cfg.GetCertificate != nil || cfg.GetConfigForClient != nil
}
