// Package negotiator runs SDP offer/answer (RFC 3264) for RTP over DCCP-UDP or native DCCP, and
// then opens the connections and returns a running session.
//
// One end calls [Offer], the other [Answer], and the application carries each
// [Call.SDP] across by any means. Both then call [Call.Start]. Either end can change
// the call later with [Call.Reoffer], or add to it with [Call.AddTrack], which needs no
// further signaling.
//
// # Files
//
// A call has one section for each m= line, and each section in use belongs to a bundle: the sections that
// share a connection.
//
//   - config.go has the settings and the tracks, and call.go the state that lasts between descriptions.
//   - offer.go makes an offer, and take_answer.go checks and applies the answer to it. At the other end,
//     answer.go matches offered sections with tracks, and answer_bundle.go gives them their bundles.
//   - Each subject that is negotiated has a file that both ends use: codecs.go and fmtp.go, extensions.go,
//     feedback.go, label.go, profile.go, security.go, passphrase.go, and terms.go for latency and lossless
//     calls. numbering.go hands out payload types, extension IDs and MIDs.
//   - bundle.go describes a bundle and says when it can be kept. connect.go listens and dials for it, and
//     start.go hands the connections to the session. in_band.go carries further offers in that session.
package negotiator

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/pion/logging"

	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// Config holds the settings of one call. The zero value of each field, and a nil
// *Config, mean the default.
type Config struct {
	// Endpoint is a socket to share with other calls. Without one, the call
	// opens its own at Address and closes it when it ends.
	Endpoint *transport.Endpoint
	// Address is the UDP "host:port" of the call's own socket. The default is any
	// port on all interfaces. With Transport.Native the port is a DCCP port, for the
	// first connection that this end waits for.
	Address string
	// Advertise is the host for the c= line. The default is the socket's address,
	// or else one of this machine's.
	Advertise string
	// Setup is the role that this end insists on: sdpdccp.Active or
	// sdpdccp.Passive. By default an offer leaves the choice open, and an answer
	// is passive where it can be.
	Setup sdpdccp.Setup
	// Security lists the modes that an answer accepts. An offer uses the first. The
	// default is DTLSSRTP and DTLS.
	Security []Security
	// Passphrase makes each end prove that it knows this text, and ties the proof to
	// its certificate. It needs DTLS. Checking an offer then takes 64 MiB for a
	// moment, so a server should bound how many it answers at once.
	Passphrase string
	// NoBundle gives each track a connection of its own. NoRTCPMux does so too, and
	// gives each a second one for RTCP.
	NoBundle, NoRTCPMux bool
	// NoAVPF offers the profiles AVP and SAVP, for a peer that has no AVPF or SAVPF. That
	// leaves out NACK and requests for keyframes. An answer takes either kind.
	NoAVPF bool
	// AllowLossless lets the peer make the call lossless, and so hold up this end's
	// writes for as long as it does not read. RTP.Lossless requires such a call.
	AllowLossless bool
	// AllowNewTracks lets the peer's [Call.AddTrack] add to the session. Its offers are
	// answered in the background, with the tracks that this end began with, and
	// [rtpdccp.Session.Updated] tells of the new streams. Once such a call has started,
	// use only its methods AddTrack and Close.
	AllowNewTracks bool
	// Timeout bounds Start, and how long the peer may stay silent after it. The
	// default is 10 s.
	Timeout time.Duration
	// Transport and RTP hold the other settings of the layers beneath. The
	// negotiation decides the DCCP ports and Service Codes, and raises RTP.Latency to
	// the peer's.
	Transport transport.Config
	RTP       rtpdccp.Config
	// LoggerFactory serves every layer that has none. It defaults to pion's.
	LoggerFactory logging.LoggerFactory
}

func (cfg *Config) resolve() error {
	cfg.Timeout = cmp.Or(cfg.Timeout, 10*time.Second)
	cfg.Transport.Timeout = cmp.Or(cfg.Transport.Timeout, cfg.Timeout)
	cfg.Transport.LoggerFactory = cmp.Or(cfg.Transport.LoggerFactory, cfg.LoggerFactory)
	cfg.RTP.LoggerFactory = cmp.Or(cfg.RTP.LoggerFactory, cfg.LoggerFactory)
	cfg.NoBundle = cfg.NoBundle || cfg.NoRTCPMux
	cfg.Security = slices.Clone(cfg.Security)
	if len(cfg.Security) == 0 {
		cfg.Security = []Security{DTLSSRTP, DTLS}
	}
	for _, s := range cfg.Security {
		if _, err := ParseSecurity(string(s)); err != nil {
			return fmt.Errorf("negotiator: Config.Security: %w", err)
		}
		if cfg.Passphrase != "" && !s.usesDTLS() {
			return fmt.Errorf("negotiator: Config.Passphrase needs DTLS, and the security mode is %s", s)
		}
	}
	if cfg.Setup != "" && cfg.Setup != sdpdccp.Active && cfg.Setup != sdpdccp.Passive {
		return fmt.Errorf("negotiator: Config.Setup %q is neither active nor passive", cfg.Setup)
	}
	return nil
}

// Track is media that this end wants to send or receive.
type Track struct {
	// Kind is "audio", "video" or another media type of SDP.
	Kind string
	// MID names the track's section. An offer picks one if it is empty. In an
	// answer, an empty one matches any section.
	MID string
	// Direction is as this end sees it. The default is both ways, and
	// sdpdccp.Inactive holds the track. In an answer, a receive-only track serves
	// as many sections as match it.
	Direction sdpdccp.Direction
	// Codecs are those that this end can use, best first. An offer picks the
	// payload type of any that has none. In an answer, a clock rate, channel
	// count or parameter that is left out matches whatever was offered, and a
	// static payload type needs no name. The negotiation picks each RepairType.
	Codecs []rtpdccp.Codec
	// Label describes what this end sends. The peer finds it in its stream's Media.
	Label rtpdccp.Label
	// Extensions are the URIs of RTP header extensions that the application
	// handles. Those that rtpdccp handles need no mention. Those for
	// congestion control, transport-wide-cc and abs-send-time, are left out.
	Extensions []string

	// Protocol, instead of Codecs, makes the track a plain UDP/DCCP section with this
	// format. See Call.Conn.
	Protocol string
	// ServiceCode is for an offer. The default is that of RFC 5762 §5.2 for RTP, and
	// the private "?DAT" otherwise.
	ServiceCode transport.ServiceCode

	// HoldConnection agrees on the track but opens no connection for it until a
	// later offer (a=setup:holdconn). It cannot be used with DTLS.
	HoldConnection bool
	// NewConnection, in a later offer or answer, replaces the track's connection.
	NewConnection bool
}

func checkTracks(tracks []Track) ([]Track, error) {
	directions := []sdpdccp.Direction{"", sdpdccp.SendRecv, sdpdccp.SendOnly, sdpdccp.RecvOnly, sdpdccp.Inactive}
	for i, t := range tracks {
		if t.Kind == "" || (len(t.Codecs) == 0) == (t.Protocol == "") {
			return nil, fmt.Errorf("negotiator: track %d needs a Kind, and either Codecs or a Protocol", i)
		}
		if !slices.Contains(directions, t.Direction) {
			return nil, fmt.Errorf("negotiator: track %d has the unknown direction %q", i, t.Direction)
		}
		if strings.ContainsFunc(t.MID+t.Kind+t.Protocol, func(r rune) bool { return r <= ' ' || r > '~' }) {
			return nil, fmt.Errorf(
				"negotiator: the Kind, MID and Protocol of track %d must each be one word of ASCII", i)
		}
	}
	return slices.Clone(tracks), nil
}

var errNoTracks = errors.New("negotiator: a call needs at least one track")
