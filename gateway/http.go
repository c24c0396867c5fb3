package gateway

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/dccpmedia/dccpmedia/internal/whip"
)

const (
	maxNameLen = 128
	// warningHeader tells a peer what it should know of a session that goes ahead.
	warningHeader = "Gateway-Warning"
)

// serveHTTP serves a request, and turns any error into a refusal.
func (s *Server) serveHTTP(w http.ResponseWriter, r *http.Request) {
	err := s.route(w, r)
	if err == nil {
		return
	}
	refusal := whip.RefusalFor(err)
	switch refusal.Status {
	case http.StatusUnauthorized:
		w.Header().Set("WWW-Authenticate", `Bearer realm="gateway"`)
	case http.StatusServiceUnavailable:
		w.Header().Set("Retry-After", "5") // RFC 9725 §4.5
	}
	s.metrics.refusals.WithLabelValues(strconv.Itoa(refusal.Status)).Inc()
	if refusal.Status != http.StatusNotFound { // those who wait for a stream ask again and again
		s.log.Infof("refused %.20q from %s with %d: %.300q", r.Method, r.RemoteAddr, refusal.Status, refusal.Reason)
	}
	http.Error(w, refusal.Reason, refusal.Status)
}

func (s *Server) route(w http.ResponseWriter, r *http.Request) error {
	if err := s.cfg.checkOrigin(r); err != nil {
		return err
	}
	h := w.Header()
	h.Set("Access-Control-Allow-Origin", "*")
	h.Set("Access-Control-Expose-Headers", "Location, "+warningHeader)
	name, id, err := splitPath(r.URL)
	if err != nil {
		return err
	}
	reads := r.Method == http.MethodGet || r.Method == http.MethodHead
	allowed := "GET, HEAD, POST, DELETE, OPTIONS"
	if id != "" {
		allowed = "GET, HEAD, DELETE, OPTIONS"
	}
	switch {
	case name == "metrics" && reads && id == "":
		err = s.cfg.authorize(r, watching) // the metrics name the streams
		if err == nil {
			s.metrics.handler.ServeHTTP(w, r)
		}
	case name == "metrics":
		err = refuse(http.StatusBadRequest, `a stream cannot be named "metrics"`)
	case r.Method == http.MethodOptions: // RFC 9725 §4.2
		h.Set("Accept-Post", whip.ContentType)
		h.Set("Access-Control-Allow-Methods", allowed)
		h.Set("Access-Control-Allow-Headers", "Authorization, Content-Type")
	case r.Method == http.MethodDelete:
		err = s.serveDelete(r, name, id)
	case reads && id == "":
		servePage(w)
	case reads:
		_, err = s.find(name, id)
		if err == nil {
			w.WriteHeader(http.StatusNoContent) // RFC 9725 §4.1
		}
	case r.Method == http.MethodPost && id == "":
		err = s.serveOffer(w, r, name)
	default:
		h.Set("Allow", allowed)
		err = refuse(http.StatusMethodNotAllowed, "the methods here are %s", allowed)
	}
	return err
}

// splitPath takes /NAME or /NAME/ID apart.
func splitPath(u *url.URL) (name, id string, _ error) {
	escaped, id, _ := strings.Cut(strings.TrimPrefix(u.EscapedPath(), "/"), "/")
	name, err := url.PathUnescape(escaped)
	switch {
	case escaped == "":
		return "", "", refuse(http.StatusBadRequest, "name a stream, as in /live")
	case len(name) > maxNameLen:
		return "", "", refuse(http.StatusRequestURITooLong, "a stream's name may have %d bytes", maxNameLen)
	case err != nil, name == ".", name == "..", !utf8.ValidString(name), strings.ContainsFunc(name, unicode.IsControl):
		const rule = "a stream's name must be UTF-8 without control characters, and not . or .."
		return "", "", refuse(http.StatusBadRequest, rule)
	}
	return name, id, nil
}

// serveOffer admits a publisher or a subscriber, whichever the offer shows it to be.
func (s *Server) serveOffer(w http.ResponseWriter, r *http.Request, name string) error {
	if err := s.cfg.authorizeAny(r); err != nil {
		return err
	}
	body, reached, err := whip.ReadOffer(w, r)
	if err != nil {
		return err
	}
	o, err := parseOffer(body, reached)
	if err != nil {
		return err
	}
	if err := s.cfg.authorize(r, o.role); err != nil {
		return err
	}
	admit := s.subscribe
	if o.role == publishing {
		admit = s.publish
	}
	ctx, cancel := context.WithTimeout(r.Context(), s.cfg.Timeout)
	defer cancel()
	p, a, err := admit(ctx, name, o)
	if refusal, ok := errors.AsType[*whip.Refusal](err); ok && refusal.Status == http.StatusNotFound {
		w.Header().Set("Retry-After", "1") // the publisher may be about to start
	}
	if err != nil {
		return err
	}
	if len(a.warnings) > 0 {
		w.Header().Set(warningHeader, strings.Join(a.warnings, ". Also, "))
	}
	for _, text := range a.warnings {
		if text != bFrameWarning { // the sink logs that one, also if B-frames begin later
			s.log.Warnf("stream %q: a %s subscriber: %s", name, o.kind, text)
		}
	}
	if err := whip.WriteAnswer(w, "/"+url.PathEscape(name)+"/"+p.id, a.body); err != nil {
		p.end()
	}
	return nil
}

// find returns the peer with an ID, or without one the stream's publisher.
func (s *Server) find(name, id string) (*peer, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := s.peers[id]
	st := s.streams[name]
	switch {
	case id == "" && st != nil:
		return st.publisher, nil
	case id == "":
		return nil, unknownStream(name)
	case p == nil || p.stream.name != name:
		return nil, refuse(http.StatusNotFound, "the stream %q has no such session", name)
	default:
		return p, nil
	}
}

// serveDelete answers once the peer's place is free.
func (s *Server) serveDelete(r *http.Request, name, id string) error {
	err := s.cfg.authorizeAny(r)
	if id == "" {
		err = s.cfg.authorize(r, publishing)
	}
	if err != nil {
		return err
	}
	p, err := s.find(name, id)
	if err != nil {
		return err
	}
	if err := s.cfg.authorize(r, p.role); err != nil {
		return err
	}
	p.end()
	select {
	case <-p.gone:
	case <-r.Context().Done():
	}
	return nil
}
