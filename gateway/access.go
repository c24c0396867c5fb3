package gateway

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"

	"github.com/dccpmedia/dccpmedia/internal/whip"
)

// ErrExposed is why Listen refuses an address at which strangers could publish.
var ErrExposed = errors.New("without a publish token it listens only on loopback")

// role is what a token allows.
type role string

const (
	publishing role = "publishing"
	watching   role = "watching"
)

// loopbackOnly reports whether only this machine is meant to reach the server.
func (cfg *Config) loopbackOnly() bool { return cfg.PublishToken == "" && !cfg.Open }

// listenAddress returns the address to listen at. For a loopback-only server, it refuses any other.
func (cfg *Config) listenAddress(address string) (string, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil || !cfg.loopbackOnly() {
		return address, err
	}
	resolved, err := net.ResolveTCPAddr("tcp", net.JoinHostPort(cmp.Or(host, "127.0.0.1"), port))
	if err != nil {
		return "", err
	} else if !resolved.IP.IsLoopback() {
		return "", fmt.Errorf("%w, not at %s", ErrExposed, address)
	}
	return resolved.String(), nil
}

// checkOrigin keeps the pages of other sites from using a loopback-only server through a
// browser on this machine.
func (cfg *Config) checkOrigin(r *http.Request) error {
	origin := r.Header.Get("Origin")
	if origin == "" || !cfg.loopbackOnly() {
		return nil
	}
	if u, err := url.Parse(origin); err == nil {
		if ip, _ := netip.ParseAddr(u.Hostname()); ip.IsLoopback() || u.Hostname() == "localhost" {
			return nil
		}
	}
	return refuse(http.StatusForbidden, "without a publish token, the gateway serves only pages from this machine")
}

// hasToken reports whether a request has the token for a role (RFC 6750 §2.1).
func (cfg *Config) hasToken(r *http.Request, needed role) bool {
	if needed == publishing {
		return whip.HasToken(r, cfg.PublishToken)
	}
	return whip.HasToken(r, cfg.WatchToken)
}

// authorize returns the refusal for a request that lacks the token for a role.
func (cfg *Config) authorize(r *http.Request, needed role) error {
	switch {
	case cfg.hasToken(r, needed):
		return nil
	case r.Header.Get("Authorization") == "":
		return refuse(http.StatusUnauthorized, "%s needs a token", needed)
	case cfg.PublishToken != "" && cfg.hasToken(r, publishing), cfg.WatchToken != "" && cfg.hasToken(r, watching):
		return refuse(http.StatusForbidden, "the token is not the one for %s", needed)
	default:
		return refuse(http.StatusUnauthorized, "the token is wrong")
	}
}

// authorizeAny turns a stranger away before its offer is read.
func (cfg *Config) authorizeAny(r *http.Request) error {
	switch {
	case cfg.hasToken(r, publishing):
		return nil
	case !cfg.hasToken(r, watching) && r.Header.Get("Authorization") == "":
		return refuse(http.StatusUnauthorized, "the gateway needs a token")
	default:
		return cfg.authorize(r, watching)
	}
}
