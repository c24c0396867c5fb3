package gateway

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/whip"
)

// ErrExposed is why Listen refuses an address at which strangers could publish.
var ErrExposed = errors.New("without a publish token it listens only on loopback")

// A Role is what a peer does with a stream.
type Role string

// The roles.
const (
	Publishing Role = "publishing"
	Watching   Role = "watching"
)

// An Authorizer has the last word on each request that the tokens allow.
type Authorizer interface {
	// Authorize refuses a request by returning an error, whose text the caller gets with the status 403. For the
	// list of streams and the metrics, the stream is empty and the role is Watching. It must not read the body,
	// and is called from many goroutines. It is not asked about OPTIONS or the pages, which are the same for
	// everybody.
	Authorize(r *http.Request, stream string, role Role) error
}

// loopbackOnly reports whether only this machine is meant to reach the server.
func (cfg *Config) loopbackOnly() bool {
	return cfg.PublishToken == "" && !cfg.Open && cfg.Authorizer == nil
}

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

var errForeignPage = refuse(http.StatusForbidden,
	"without a publish token, the gateway serves only pages from this machine")

// checkCaller keeps a loopback-only server from other hosts, which can reach it if it is mounted in another
// server, and from the pages of other sites in a browser on this machine.
func (cfg *Config) checkCaller(r *http.Request) error {
	if !cfg.loopbackOnly() {
		return nil
	}
	if from, err := netip.ParseAddrPort(r.RemoteAddr); err == nil && !from.Addr().IsLoopback() {
		return refuse(http.StatusForbidden, "without a publish token, the gateway serves only this machine")
	}
	if origin := r.Header.Get("Origin"); origin != "" && !namesLoopback(origin) {
		return errForeignPage
	}
	return nil
}

// checkReader adds to checkCaller for a GET of media or names. That has no Origin if it comes from another site's
// video element, or from a site that has pointed its own name at 127.0.0.1.
func (cfg *Config) checkReader(r *http.Request) error {
	isEmbedded := r.Header.Get("Sec-Fetch-Site") == "cross-site" && r.Header.Get("Sec-Fetch-Mode") == "no-cors"
	switch {
	case !cfg.loopbackOnly():
		return nil
	case isEmbedded:
		return errForeignPage
	case !namesLoopback("http://" + r.Host):
		return refuse(http.StatusForbidden, "without a publish token, call the gateway localhost or 127.0.0.1")
	default:
		return nil
	}
}

func namesLoopback(address string) bool {
	u, err := url.Parse(address)
	if err != nil {
		return false
	}
	ip, _ := netip.ParseAddr(u.Hostname())
	return ip.IsLoopback() || u.Hostname() == "localhost"
}

// tokenFor returns the server's own token for a role.
func (cfg *Config) tokenFor(role Role) string {
	return map[Role]string{Publishing: cfg.PublishToken, Watching: cfg.WatchToken}[role]
}

// A verdict is what a request's token is worth for one role on one stream.
type verdict int

const (
	wrong verdict = iota
	expired
	valid
	needless // the role is open to anybody
)

// judge takes the role's own token (RFC 6750 §2.1), or one derived from it. An empty stream means all of them.
func (cfg *Config) judge(r *http.Request, stream string, role Role) verdict {
	key := cfg.tokenFor(role)
	expiry, derived := expiryOf(whip.BearerToken(r), key, stream, role)
	switch {
	case key == "":
		return needless
	case whip.HasToken(r, key), derived && time.Now().Before(expiry):
		return valid
	case derived:
		return expired
	default:
		return wrong
	}
}

// checkToken returns the refusal for a request that lacks the token for a role.
func (cfg *Config) checkToken(r *http.Request, stream string, needed Role) error {
	other := Publishing
	if needed == Publishing {
		other = Watching
	}
	switch v := cfg.judge(r, stream, needed); {
	case v == valid, v == needless:
		return nil
	case r.Header.Get("Authorization") == "":
		return refuse(http.StatusUnauthorized, "%s needs a token", needed)
	case v == expired, cfg.judge(r, stream, other) == expired:
		return refuse(http.StatusUnauthorized, "the token has expired")
	case cfg.judge(r, stream, other) == valid:
		return refuse(http.StatusForbidden, "the token is not the one for %s", needed)
	default:
		return refuse(http.StatusUnauthorized, "the token is wrong")
	}
}

// authorize returns the refusal for a request that may not take a role.
func (cfg *Config) authorize(r *http.Request, stream string, needed Role) error {
	if err := cfg.checkToken(r, stream, needed); err != nil {
		return err
	}
	return cfg.askAuthorizer(r, stream, needed)
}

func (cfg *Config) askAuthorizer(r *http.Request, stream string, role Role) error {
	if cfg.Authorizer == nil {
		return nil
	}
	if err := cfg.Authorizer.Authorize(r, stream, role); err != nil {
		return refuse(http.StatusForbidden, "%v", err)
	}
	return nil
}

// turnAwayStranger refuses a request whose token fits neither role, before its role is known.
func (cfg *Config) turnAwayStranger(r *http.Request, stream string) error {
	if cfg.checkToken(r, stream, Publishing) == nil {
		return nil
	}
	err := cfg.checkToken(r, stream, Watching)
	if err != nil && r.Header.Get("Authorization") == "" {
		return refuse(http.StatusUnauthorized, "the gateway needs a token")
	}
	return err
}
