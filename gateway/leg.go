package gateway

import (
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"slices"

	"github.com/dccpmedia/dccpmedia/internal/whip"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// legKind names a transport in logs and metrics.
type legKind string

const (
	overDCCP   legKind = "dccp"
	overWebRTC legKind = "webrtc"
	overHTTP   legKind = "http"
	inProcess  legKind = "local"
)

// A leg is a Server's negotiated connection to one peer.
type leg interface {
	// sources connects a publisher.
	sources(context.Context) ([]source, error)
	// sinks connects a subscriber. It returns a sink for each of the stream's tracks, which is
	// nil for a track that the peer does not take.
	sinks(context.Context) ([]sink, error)
	// done is closed when a connected leg has ended.
	done() <-chan struct{}
	// failure says why a connected leg has ended, and is nil for an orderly end.
	failure() error
	// answers probes a connected publisher, and reports whether it is still there.
	answers(context.Context) bool
	// abort ends a connected leg without waiting for a peer that is silent.
	abort()
	// breakOff ends a connected subscriber's leg after what is queued, so that the peer sees a failure.
	breakOff()
	// close ends the leg in order, within a bound, and with it all reading and writing.
	close()
}

// maxSections bounds the media sections of an offer, each of which may take a connection.
const maxSections = 16

// An offer is a peer's request to publish or to subscribe.
type offer struct {
	*sdpdccp.Description
	reached netip.Addr // the local address that it arrived at
	body    []byte
	kind    legKind
	role    Role
}

// parseOffer reads an offer. urlRole is the role that its URL has named, if any.
func parseOffer(body []byte, reached netip.Addr, urlRole Role) (*offer, error) {
	body = withoutAbsentMIDs(body)
	d, err := sdpdccp.Parse(body)
	if err != nil {
		return nil, refuse(http.StatusBadRequest, "the offer: %v", err)
	}
	if len(d.Media) > maxSections {
		return nil, unusable("the offer has %d media sections, and the limit is %d", len(d.Media), maxSections)
	}
	o := &offer{Description: d, reached: reached, body: body, kind: overWebRTC, role: Watching}
	sections := o.mediaSections()
	if len(sections) == 0 {
		return nil, unusable("the offer has neither audio nor video")
	}
	for _, m := range sections {
		if m.Proto.IsDCCP() {
			o.kind = overDCCP
		}
		if m.Direction.Sends() { // a publisher may say sendrecv (RFC 9725 §4.2)
			o.role = Publishing
		}
	}
	onlySends := func(m *sdpdccp.Media) bool { return m.Direction == sdpdccp.SendOnly }
	switch {
	case urlRole == Publishing && o.role != Publishing:
		return nil, unusable("this URL is for publishing, and the offer sends nothing")
	case urlRole == Watching && slices.ContainsFunc(sections, onlySends):
		return nil, unusable("this URL is for watching, and the offer is sendonly")
	case urlRole == Watching:
		o.role = Watching // some players say sendrecv
	}
	return o, nil
}

func (o *offer) mediaSections() []*sdpdccp.Media {
	return slices.Concat(o.sections(video), o.sections(audio))
}

// sections returns the offer's sections of one kind, without those that are declined or inactive.
func (o *offer) sections(kind string) (found []*sdpdccp.Media) {
	for i := range o.Media {
		if m := &o.Media[i]; m.Kind == kind && (m.Port != 0 || m.BundleOnly) && m.Direction != sdpdccp.Inactive {
			found = append(found, m)
		}
	}
	return found
}

// checkCoverage decides on a subscriber who can take only some kinds of a stream's tracks. Without
// the sound it is served with a warning, as when a browser meets AAC. Without the picture
// that it asked for, or with nothing, it is refused.
func (o *offer) checkCoverage(tracks []track, takes func(kind string) bool) (warnings []string, _ error) {
	for _, t := range tracks {
		if takes(t.kind) || len(o.sections(t.kind)) == 0 {
			continue
		}
		lack := fmt.Sprintf("the stream's %s is %s, which the offer lacks", t.kind, t.name())
		if t.kind == video || !takes(video) {
			return nil, unusable("%s", lack)
		}
		warnings = []string{lack + ", so there is no sound; Opus plays everywhere"}
	}
	if !takes(video) && !takes(audio) {
		return nil, unusable("the stream has only %s, which the offer does not ask for", tracks[0].kind)
	}
	return warnings, nil
}

// An answer is a leg that waits for its peer to connect.
type answer struct {
	leg
	body     []byte
	warnings []string
	ice      *iceSession // nil unless the leg is over WebRTC
}

// An applicant wants to publish or to subscribe.
type applicant struct {
	kind  legKind
	start lateStart
	// answer negotiates a leg. For a subscriber, the tracks are those of the stream. For a publisher, they are nil.
	answer func(context.Context, []track) (*answer, error)
}

func (s *Server) applicantFor(o *offer) applicant {
	return applicant{kind: o.kind, answer: func(ctx context.Context, tracks []track) (*answer, error) {
		switch {
		case !o.reached.IsValid() && !s.cfg.Advertise.IsValid(): // as when the request came over a Unix socket
			return nil, refuse(http.StatusInternalServerError, "the gateway has no address to advertise")
		case o.kind == overDCCP:
			return s.answerDCCP(o, tracks)
		default:
			return s.answerWebRTC(ctx, o, tracks)
		}
	}}
}

func refuse(status int, format string, args ...any) error {
	return &whip.Refusal{Status: status, Reason: fmt.Sprintf(format, args...)}
}

// unusable refuses an offer that is well formed (RFC 9725 §4.4).
func unusable(format string, args ...any) error {
	return refuse(http.StatusUnprocessableEntity, format, args...)
}
