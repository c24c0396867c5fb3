package whip

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"io"
	"mime"
	"net"
	"net/http"
	"net/netip"
	"strings"
)

// ReadOffer returns the body of a POST, and the local address that it arrived at.
func ReadOffer(w http.ResponseWriter, r *http.Request) (offer []byte, reached netip.Addr, err error) {
	if kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); kind != ContentType {
		return nil, reached, &Refusal{Status: http.StatusUnsupportedMediaType,
			Reason: "the offer must be " + ContentType}
	}
	offer, err = io.ReadAll(http.MaxBytesReader(w, r.Body, MaxBody))
	if _, tooBig := errors.AsType[*http.MaxBytesError](err); tooBig {
		reason := fmt.Sprintf("the offer is over the limit of %d KiB", MaxBody>>10)
		err = &Refusal{Status: http.StatusRequestEntityTooLarge, Reason: reason}
	}
	if local, ok := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr); ok {
		reached = local.AddrPort().Addr().Unmap()
	}
	return offer, reached, err
}

// WriteAnswer accepts an offer. The location is the URL of the new session.
func WriteAnswer(w http.ResponseWriter, location string, answer []byte) error {
	w.Header().Set("Content-Type", ContentType)
	w.Header().Set("Location", location)
	w.WriteHeader(http.StatusCreated)
	_, err := w.Write(answer)
	return err
}

// RefusalFor returns the *Refusal in err. Any other error counts as a bad request.
func RefusalFor(err error) *Refusal {
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		return refusal
	}
	return &Refusal{Status: http.StatusBadRequest, Reason: err.Error()}
}

// BearerToken returns the token that a request shows, if any.
func BearerToken(r *http.Request) string {
	scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimSpace(given)
}

// HasToken reports whether a request shows a bearer token (RFC 6750 §2.1). If token is empty,
// none is needed.
func HasToken(r *http.Request, token string) bool {
	// Comparing hashes hides the token's length too.
	want := sha256.Sum256([]byte(token))
	got := sha256.Sum256([]byte(BearerToken(r)))
	return token == "" || subtle.ConstantTimeCompare(want[:], got[:]) == 1
}

// ValidToken reports whether a token can stand in a header: it is one word of ASCII, or empty.
func ValidToken(token string) bool {
	return !strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' })
}
