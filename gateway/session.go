package gateway

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/dccpmedia/dccpmedia/internal/whip"
)

// catchUpQuery lets a DCCP-UDP subscriber start as a WebRTC one does. An edge asks so on behalf of a viewer.
const catchUpQuery = "catchup"

// serveOffer admits a publisher or a subscriber. Unless the URL has said which, the offer shows it.
func (s *Server) serveOffer(w http.ResponseWriter, r *http.Request, name string, urlRole Role) error {
	if err := s.cfg.turnAwayStranger(r, name); err != nil {
		return err
	}
	body, reached, err := whip.ReadOffer(w, r)
	if err != nil {
		return err
	}
	if !s.bound.IsUnspecified() {
		reached = s.bound // a server that this one is mounted in may listen elsewhere
	}
	o, err := parseOffer(body, reached, urlRole)
	if err != nil {
		return err
	}
	if err := s.cfg.authorize(r, name, o.role); err != nil {
		return err
	}
	who := s.applicantFor(o)
	if o.kind == overWebRTC || r.URL.Query().Has(catchUpQuery) {
		who.start = byFastForward
	}
	admit := s.subscribe
	if o.role == Publishing {
		admit = s.publish
	}
	ctx, cancel := context.WithTimeout(r.Context(), s.cfg.Timeout)
	defer cancel()
	p, a, err := admit(ctx, name, who)
	if isUnknownStream(err) {
		w.Header().Set("Retry-After", "1") // the publisher may be about to start
	}
	if err != nil {
		return err
	}

	s.mu.Lock()
	p.ice = a.ice
	p.warnings = a.warnings
	s.mu.Unlock()
	s.setWarnings(w, p)
	if a.ice != nil {
		w.Header().Set("ETag", a.ice.tag)
	}
	s.logWarnings(name, o, a.warnings)
	if err := whip.WriteAnswer(w, mountPrefix(r)+"/"+url.PathEscape(name)+"/"+p.id, a.body); err != nil {
		p.end()
	}
	return nil
}

// logWarnings leaves out those for a WebRTC viewer, who is as a rule the page and turns to HTTP.
func (s *Server) logWarnings(name string, o *offer, warnings []string) {
	for _, text := range warnings {
		switch {
		case o.role == Publishing:
			s.log.Warnf("stream %q: %s", name, text)
		case o.kind == overDCCP:
			s.log.Warnf("stream %q: a %s subscriber: %s", name, o.kind, text)
		}
	}
}

// setWarnings tells a peer what it should know of its session. B-frames may have shown since it began.
func (s *Server) setWarnings(w http.ResponseWriter, p *peer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	warnings := slices.Clone(p.warnings)
	if p.role == Watching && p.ice != nil && p.stream.bFrames.Load() {
		warnings = append(warnings, bFrameWarning)
	}
	if len(warnings) > 0 {
		w.Header().Set(whip.WarningHeader, strings.Join(warnings, ". Also, "))
	}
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

// findAuthorized is find for a request that must have the peer's token. A stranger learns nothing of what exists.
func (s *Server) findAuthorized(r *http.Request, name, id string) (*peer, error) {
	if id == "" {
		if err := s.cfg.authorize(r, name, Publishing); err != nil {
			return nil, err
		}
		return s.find(name, id)
	}
	if err := s.cfg.turnAwayStranger(r, name); err != nil {
		return nil, err
	}
	p, err := s.find(name, id)
	if err != nil {
		return nil, err
	}
	return p, s.cfg.authorize(r, name, p.role)
}

// serveSession says whether a session is still there. Its ID is proof enough, so it needs no token.
func (s *Server) serveSession(w http.ResponseWriter, r *http.Request, name, id string) error {
	if s.cutOff.has(id) {
		return refuse(http.StatusBadGateway, brokeOffReason)
	}
	p, err := s.find(name, id)
	if err != nil {
		return err
	}
	if err := s.cfg.askAuthorizer(r, name, p.role); err != nil {
		return err
	}
	s.setWarnings(w, p)
	return noContent(w)
}

func (s *Server) servePatch(w http.ResponseWriter, r *http.Request, name, id string) error {
	p, err := s.findAuthorized(r, name, id)
	if err != nil {
		return err
	}
	s.mu.Lock()
	session := p.ice
	s.mu.Unlock()
	if session == nil {
		w.Header().Set("Allow", "DELETE, GET, HEAD, OPTIONS")
		return refuse(http.StatusMethodNotAllowed, "a DCCP-UDP session has no ICE to change")
	}
	ctx, cancel := context.WithTimeout(r.Context(), s.cfg.Timeout)
	defer cancel()
	return session.servePatch(ctx, w, r)
}

// serveDelete answers once the peer's place is free.
func (s *Server) serveDelete(r *http.Request, name, id string) error {
	p, err := s.findAuthorized(r, name, id)
	if err != nil {
		return err
	}
	p.end()
	select {
	case <-p.gone:
	case <-r.Context().Done():
	}
	return nil
}
