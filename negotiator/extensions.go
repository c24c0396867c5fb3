package negotiator

import (
	"slices"
	"strings"

	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// extensions returns the URIs of the header extensions that a track can use.
func (t *Track) extensions(bundled bool) (uris []string) {
	if bundled {
		uris = append(uris, rtpdccp.ExtensionMID)
	}
	if t.Kind == "video" {
		uris = append(uris, rtpdccp.ExtensionOrientation)
	}
	for _, uri := range t.Extensions {
		if uri != rtpdccp.ExtensionMID && !controlsCongestion(uri) && !slices.Contains(uris, uri) {
			uris = append(uris, uri)
		}
	}
	if !slices.Contains(uris, rtpdccp.ExtensionTiming) {
		uris = append(uris, rtpdccp.ExtensionTiming)
	}
	return uris
}

// controlsCongestion reports whether an extension is for WebRTC's congestion control, which would
// work against DCCP's (RFC 5762 §4.1).
func controlsCongestion(uri string) bool {
	return strings.Contains(uri, "transport-wide-cc") || strings.HasSuffix(uri, "/abs-send-time")
}

// usable reports whether an extension fits a packet, and may go wherever m's media does.
func usable(e sdpdccp.Extension, m *sdpdccp.Media) bool {
	return e.ID <= 255 && (e.Direction.Sends() || !m.Direction.Sends()) &&
		(e.Direction.Receives() || !m.Direction.Receives())
}

// useExtension gives e to the session, and reports whether its URI is new there.
func (s *section) useExtension(e sdpdccp.Extension) bool {
	known := slices.ContainsFunc(s.media.Extensions, func(x rtpdccp.Extension) bool { return x.URI == e.URI })
	if !known {
		s.media.Extensions = append(s.media.Extensions, rtpdccp.Extension{ID: uint8(e.ID), URI: e.URI})
	}
	return !known
}

// chooseExtensions accepts the extensions of the offered section m that the track can use.
func (s *section) chooseExtensions(m *sdpdccp.Media, bundled bool) {
	for _, e := range m.Extensions {
		if slices.Contains(s.track.extensions(bundled), e.URI) && usable(e, m) && s.useExtension(e) {
			if e.Direction != "" {
				e.Direction = direction(e.Direction.Receives(), e.Direction.Sends())
			}
			s.local.Extensions = append(s.local.Extensions, e)
		}
	}
}

// takeExtensions keeps the offered extensions that the answer m has too.
func (s *section) takeExtensions(m *sdpdccp.Media) {
	for _, e := range m.Extensions {
		isSame := func(ours sdpdccp.Extension) bool { return ours.URI == e.URI && ours.ID == e.ID }
		if usable(e, m) && slices.ContainsFunc(s.local.Extensions, isSame) {
			s.useExtension(e)
		}
	}
}
