// Package signal carries an offer and its answer in one HTTP POST, in the shape of
// WHIP (RFC 9725 §4.2), or in two files.
package signal

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"mime"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"golang.org/x/net/netutil"

	"github.com/dccpmedia/dccpmedia/internal/redact"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

const (
	contentType   = "application/sdp"
	retryInterval = 200 * time.Millisecond
	maxClients    = 64
	maxReason     = 400 // bytes of a refusal that are shown
	clientTimeout = 10 * time.Second
)

// Refusal is an HTTP status other than success, with its reason.
type Refusal struct {
	Status int
	Reason string
}

func (r *Refusal) Error() string {
	return fmt.Sprintf("the peer refused the call (HTTP %d): %s", r.Status, r.Reason)
}

// Handler answers an offer that arrived at the local address reached. An error that
// is not a *Refusal counts as a bad request.
type Handler func(offer []byte, reached netip.Addr) (answer []byte, err error)

// Serve answers offers on l until stop is called, which also closes l.
func Serve(l net.Listener, handle Handler) (stop func()) {
	server := &http.Server{
		Handler:     handle,
		ReadTimeout: clientTimeout, WriteTimeout: 2 * clientTimeout, MaxHeaderBytes: 16 << 10,
		ErrorLog: log.New(io.Discard, "", 0),
	}
	server.SetKeepAlivesEnabled(false)
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = server.Serve(netutil.LimitListener(l, maxClients))
	}()
	return func() {
		// An answer may still be on its way out.
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_ = server.Shutdown(ctx)
		_ = server.Close()
		<-done
	}
}

func (handle Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodPost {
		w.Header().Set("Allow", http.MethodPost)
		http.Error(w, "POST an SDP offer here", http.StatusMethodNotAllowed)
		return
	}
	var answer []byte
	offer, reached, err := ReadOffer(w, r)
	if err == nil {
		answer, err = handle(offer, reached)
	}
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		http.Error(w, refusal.Reason, refusal.Status)
		return
	} else if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Location", r.URL.EscapedPath())
	w.WriteHeader(http.StatusCreated)
	_, _ = w.Write(answer)
}

// ReadOffer returns the body of a POST, and the local address that it arrived at. An
// error that is not a *Refusal counts as a bad request.
func ReadOffer(w http.ResponseWriter, r *http.Request) (offer []byte, reached netip.Addr, err error) {
	if kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); kind != contentType {
		return nil, reached, &Refusal{http.StatusUnsupportedMediaType, "the offer must be " + contentType}
	}
	offer, err = io.ReadAll(http.MaxBytesReader(w, r.Body, sdpdccp.MaxSize))
	if _, tooBig := errors.AsType[*http.MaxBytesError](err); tooBig {
		err = &Refusal{http.StatusRequestEntityTooLarge, fmt.Sprintf("the offer is over the limit of %d KiB", sdpdccp.MaxSize>>10)}
	}
	if local, ok := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr); ok {
		reached = local.AddrPort().Addr().Unmap()
	}
	return offer, reached, err
}

// Post sends an offer to target, a "host:port" with an optional path and scheme, and
// returns the answer. While nothing accepts the connection, or a gateway says that the
// stream is not there yet, it tries again until ctx ends. The token may be empty.
func Post(ctx context.Context, target, token string, offer []byte) ([]byte, error) {
	for {
		answer, notYet, err := post(ctx, dialPatiently(ctx), target, token, offer)
		// The last try leaves time to report the refusal, which says more than a timeout.
		if deadline, ok := ctx.Deadline(); !notYet || ok && time.Until(deadline) < 2*retryInterval {
			return answer, err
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
	answer, _, err := post(ctx, tcp.DialContext, target, token, offer)
	return answer, err
}

var tcp = net.Dialer{Control: limitSegments}

type dialer = func(ctx context.Context, network, address string) (net.Conn, error)

func post(ctx context.Context, dial dialer, target, token string, offer []byte) (answer []byte, notYet bool, _ error) {
	// No proxy and no redirects: the media must reach the same host directly.
	client := http.Client{
		Transport:     &http.Transport{DialContext: dial, DisableKeepAlives: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	if !strings.HasPrefix(target, "https://") {
		target = "http://" + strings.TrimPrefix(target, "http://")
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, target, bytes.NewReader(offer))
	if err != nil { // which quotes the URL whole
		return nil, false, fmt.Errorf("%q is not a valid URL", redact.Address(target))
	}
	request.Header.Set("Content-Type", contentType)
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token) // RFC 9725 §4.7.1
	}
	response, err := client.Do(request)
	if err != nil {
		cause := errors.Unwrap(err) // without the URL, which the user never wrote
		// A reply that is not HTTP is quoted in the error.
		if discreet := hideEchoes(cause.Error(), request.URL, token); discreet != cause.Error() {
			cause = errors.New(discreet)
		}
		return nil, false, cause
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, sdpdccp.MaxSize+1))
	if err == nil && response.StatusCode/100 != 2 {
		reason, _, _ := strings.Cut(string(body), "\n")
		reason = hideEchoes(reason, request.URL, token)
		reason = reason[:min(len(reason), maxReason)] // only now, since a secret that is cut would not be found
		notYet = response.StatusCode == http.StatusNotFound && response.Header.Get("Retry-After") != ""
		return nil, notYet, &Refusal{response.StatusCode, reason}
	}
	return body, false, err
}

// Address returns the "host:port" of a target.
func Address(target string) string {
	address, _, _ := strings.Cut(strings.TrimPrefix(strings.TrimPrefix(target, "https://"), "http://"), "/")
	return address
}

func dialPatiently(ctx context.Context) dialer {
	return func(_ context.Context, network, address string) (net.Conn, error) {
		for {
			conn, err := tcp.DialContext(ctx, network, address)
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
