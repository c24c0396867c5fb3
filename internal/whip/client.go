package whip

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/redact"
)

const retryInterval = 200 * time.Millisecond

// ParseTarget reads a "host:port" with an optional path. The scheme is http unless the
// target begins with "https://".
func ParseTarget(target string) (*url.URL, error) {
	if !strings.HasPrefix(target, "https://") {
		target = "http://" + strings.TrimPrefix(target, "http://")
	}
	u, err := url.Parse(target)
	if err != nil || u.Host == "" { // that error would quote the URL whole, secrets included
		return nil, fmt.Errorf("%q is not a valid URL", redact.Address(target))
	}
	return u, nil
}

// HostPort returns a URL's host, with the scheme's port if it has none.
func HostPort(u *url.URL) string {
	if u.Scheme == "https" {
		return net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "443"))
	}
	return net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "80"))
}

// Post sends an offer to a target, as ParseTarget reads it, and returns the answer. While
// nothing accepts the connection, or a gateway says that the stream is not there yet, it
// tries again until ctx ends. The token may be empty.
func Post(ctx context.Context, target, token string, offer []byte) ([]byte, error) {
	for {
		answer, err := post(ctx, dialPatiently(ctx), target, token, offer)
		if refusal, ok := errors.AsType[*Refusal](err); !ok || !refusal.NotYet {
			return answer, err
		}
		// The last try leaves time to report the refusal, which says more than a timeout.
		if deadline, ok := ctx.Deadline(); ok && time.Until(deadline) < 2*retryInterval {
			return nil, err
		}
		select {
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		case <-time.After(retryInterval):
		}
	}
}

// PostOnce is Post without further tries.
func PostOnce(ctx context.Context, target, token string, offer []byte) ([]byte, error) {
	return post(ctx, tcpDialer.DialContext, target, token, offer)
}

type warnKey struct{}

// WithWarnings returns a context under which any kind of Post gives a gateway's warning to warn.
func WithWarnings(ctx context.Context, warn func(text string)) context.Context {
	return context.WithValue(ctx, warnKey{}, warn)
}

var tcpDialer = net.Dialer{Control: limitSegments}

type dialer = func(ctx context.Context, network, address string) (net.Conn, error)

func post(ctx context.Context, dial dialer, target, token string, offer []byte) ([]byte, error) {
	u, err := ParseTarget(target)
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, u.String(), bytes.NewReader(offer))
	if err != nil {
		return nil, withoutSecrets(err, u, token)
	}
	request.Header.Set("Content-Type", ContentType)
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token) // RFC 9725 §4.7.1
	}
	// No proxy and no redirects: the media must reach the same host directly.
	client := http.Client{
		Transport:     &http.Transport{DialContext: preferEarly(ctx, dial), DisableKeepAlives: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	response, err := client.Do(request)
	if err != nil {
		return nil, withoutSecrets(err, u, token)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, MaxBody+1))
	if warn, ok := ctx.Value(warnKey{}).(func(string)); ok && response.Header.Get(WarningHeader) != "" {
		warning := hideEchoes(response.Header.Get(WarningHeader), u, token)
		warn(warning[:min(len(warning), MaxReason)])
	}
	if err != nil || response.StatusCode/100 == 2 {
		return body, err
	}
	reason, _, _ := strings.Cut(string(body), "\n")
	reason = hideEchoes(reason, u, token)
	return nil, &Refusal{
		Status: response.StatusCode,
		Reason: reason[:min(len(reason), MaxReason)], // cut only now, since half a secret would not be found
		NotYet: response.StatusCode == http.StatusNotFound && response.Header.Get("Retry-After") != "",
	}
}

// withoutSecrets cleans an error of net/http. That quotes the URL, and any reply that is not HTTP.
func withoutSecrets(err error, target *url.URL, token string) error {
	if urlErr, ok := errors.AsType[*url.Error](err); ok {
		err = urlErr.Err
	}
	if cleaned := hideEchoes(err.Error(), target, token); cleaned != err.Error() {
		return errors.New(cleaned)
	}
	return err
}

// dialPatiently dials until ctx ends. It does not use the context that net/http passes,
// because that one outlives the request.
func dialPatiently(ctx context.Context) dialer {
	return func(_ context.Context, network, address string) (net.Conn, error) {
		for {
			conn, err := dialEagerly(ctx, tcpDialer.DialContext)(ctx, network, address)
			if err == nil {
				return conn, nil
			}
			select {
			case <-ctx.Done():
				return nil, err
			case <-time.After(retryInterval):
			}
		}
	}
}
