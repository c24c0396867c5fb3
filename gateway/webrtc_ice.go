package gateway

import (
	"context"
	"crypto/rand"
	"io"
	"mime"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/pion/webrtc/v4"
)

const (
	// fragmentType is that of the body of a PATCH (RFC 8840 §9).
	fragmentType = "application/trickle-ice-sdpfrag"
	maxFragment  = 16 << 10
	// maxTrickled bounds the candidates that a peer may add to one ICE session.
	maxTrickled = 32
)

// The forms of ICE's credentials (RFC 8839 §5.4), with the three further characters that some clients use.
var (
	ufragForm    = regexp.MustCompile(`^[\w+/=-]{4,256}$`)
	passwordForm = regexp.MustCompile(`^[\w+/=-]{22,256}$`)
)

// An iceSession is the part of a WebRTC leg that PATCH can change (RFC 9725 §4.3).
type iceSession struct {
	pc      *webrtc.PeerConnection
	port    *webrtcPort
	sockets []*sharedSocket

	mu       sync.Mutex // held for a whole PATCH, since they may overlap
	offer    string     // as pion was last given it
	tag      string     // the ETag, which each restart changes
	trickled int
}

// usesCandidates reports whether the addresses that a peer names get checks. See withoutCandidates.
func (s *iceSession) usesCandidates() bool { return s.port.cfg.STUN != "" }

// takeOffer begins an ICE session, which is a restart if there was one before.
func (s *iceSession) takeOffer(text string) error {
	if !s.usesCandidates() {
		text = withoutCandidates(text)
	}
	if err := s.pc.SetRemoteDescription(webrtc.SessionDescription{Type: webrtc.SDPTypeOffer, SDP: text}); err != nil {
		return refuse(http.StatusBadRequest, "the offer: %.200v", err)
	}
	s.offer = text
	s.tag = `"` + rand.Text() + `"`
	s.trickled = 0
	return nil
}

// answer returns the answer to the last offer, with every candidate (RFC 9725 §4.3.2).
func (s *iceSession) answer(ctx context.Context) (string, error) {
	gathered := webrtc.GatheringCompletePromise(s.pc)
	description, err := s.pc.CreateAnswer(nil)
	if err == nil {
		err = s.pc.SetLocalDescription(description)
	}
	if err != nil {
		return "", unusable("answering: %v", err)
	}
	select {
	case <-gathered:
	case <-ctx.Done():
	}
	final := s.pc.LocalDescription()
	if final == nil || !strings.Contains(final.SDP, "\na=candidate:") {
		return "", refuse(http.StatusServiceUnavailable, "the gateway has no address for WebRTC")
	}
	if !s.usesCandidates() {
		return final.SDP, nil
	}
	// pion would ask from a further port for each peer, so the server asks from the shared one.
	public, err := s.port.publicCandidate(ctx, s.sockets[0])
	if err != nil {
		s.port.log.Warnf("asking the STUN server for the public address: %v", err)
	}
	return strings.Replace(final.SDP, "\na=candidate:", "\n"+public+"a=candidate:", 1), nil
}

// servePatch adds the candidates in a request, and first restarts ICE if it has new credentials.
func (s *iceSession) servePatch(ctx context.Context, w http.ResponseWriter, r *http.Request) error {
	fragment, err := readFragment(w, r)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.checkTag(r.Header.Get("If-Match")); err != nil {
		return err
	}
	ufrags := attributeValues(fragment, "ice-ufrag")
	if len(ufrags) == 0 || slices.Contains(attributeValues(s.offer, "ice-ufrag"), ufrags[0]) {
		s.addCandidates(fragment)
		w.WriteHeader(http.StatusNoContent)
		return nil
	}
	answer, err := s.restart(ctx, ufrags[0], attributeValues(fragment, "ice-pwd"))
	if err != nil {
		return err
	}
	s.addCandidates(fragment)
	w.Header().Set("Content-Type", fragmentType)
	w.Header().Set("ETag", s.tag)
	_, _ = io.WriteString(w, iceFragment(answer)) // a peer that misses this asks again, or times out
	return nil
}

func readFragment(w http.ResponseWriter, r *http.Request) (string, error) {
	if kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); kind != fragmentType {
		w.Header().Set("Accept-Patch", fragmentType)
		return "", refuse(http.StatusUnsupportedMediaType, "the body must be %s", fragmentType)
	}
	body, err := io.ReadAll(io.LimitReader(r.Body, maxFragment+1))
	if err != nil {
		return "", err
	}
	if len(body) > maxFragment {
		return "", refuse(http.StatusRequestEntityTooLarge, "the body is over the limit of %d KiB", maxFragment>>10)
	}
	lines := sdpLines(string(body))
	isNotSDP := func(line string) bool { return len(line) < 2 || line[1] != '=' }
	if len(lines) == 0 || slices.ContainsFunc(lines, isNotSDP) {
		return "", refuse(http.StatusBadRequest, "the body is not lines of SDP")
	}
	return string(body), nil
}

// checkTag keeps a late request from changing a newer ICE session (RFC 9725 §4.3.1).
func (s *iceSession) checkTag(ifMatch string) error {
	if ifMatch == "" {
		return refuse(http.StatusPreconditionRequired, "PATCH needs If-Match with the session's ETag, or *")
	}
	for tag := range strings.SplitSeq(ifMatch, ",") {
		switch strings.TrimSpace(tag) {
		case s.tag, "*", `"*"`: // the RFC's example has the quotes
			return nil
		}
	}
	return refuse(http.StatusPreconditionFailed, "the ETag is not that of the current ICE session")
}

// restart gives pion the old offer with new credentials, since nothing else may change.
func (s *iceSession) restart(ctx context.Context, ufrag string, passwords []string) (answer string, _ error) {
	if len(passwords) == 0 || !ufragForm.MatchString(ufrag) || !passwordForm.MatchString(passwords[0]) {
		return "", refuse(http.StatusBadRequest, "an ICE restart needs a valid a=ice-ufrag and a=ice-pwd")
	}
	if s.pc.ICEConnectionState() == webrtc.ICEConnectionStateNew {
		return "", refuse(http.StatusServiceUnavailable, "ICE has not started yet")
	}
	offer := withoutCandidates(s.offer)
	offer = withAttribute(offer, "ice-ufrag", ufrag)
	offer = withAttribute(offer, "ice-pwd", passwords[0])
	if err := s.takeOffer(offer); err != nil {
		return "", err
	}
	return s.answer(ctx)
}

// addCandidates discards in silence those that it does not use (RFC 9725 §4.3.2).
func (s *iceSession) addCandidates(fragment string) {
	for _, candidate := range attributeValues(fragment, "candidate") {
		if !s.usesCandidates() || s.trickled == maxTrickled {
			return
		}
		s.trickled++
		_ = s.pc.AddICECandidate(webrtc.ICECandidateInit{Candidate: "candidate:" + candidate})
	}
}
