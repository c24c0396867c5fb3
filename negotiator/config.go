// Package negotiator runs SDP offer/answer (RFC 3264) for RTP over DCCP-UDP, and
// then opens the connections and returns a running session.
//
// One end calls [Offer], the other [Answer], and the application carries each
// [Call.SDP] across by any means. Both then call [Call.Start].
package negotiator

import (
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
	// port on all interfaces.
	Address string
	// Advertise is the host for the c= line. The default is the socket's address,
	// or else one of this machine's.
	Advertise string
	// Setup is the role that this end insists on: sdpdccp.Active or
	// sdpdccp.Passive. By default an offer leaves the choice open, and an answer
	// is passive where it can be.
	Setup sdpdccp.Setup
	// Timeout bounds Start, and how long the peer may stay silent after it. The
	// default is 10 s.
	Timeout time.Duration
	// Transport and RTP hold the other settings of the layers beneath. The
	// negotiation decides the DCCP ports and Service Codes.
	Transport transport.Config
	RTP       rtpdccp.Config
	// LoggerFactory serves every layer that has none. It defaults to pion's.
	LoggerFactory logging.LoggerFactory
}

// Track is media that this end wants to send or receive.
type Track struct {
	// Kind is "audio", "video" or another media type of SDP.
	Kind string
	// Direction is as this end sees it. The default is both ways. In an answer,
	// a receive-only track serves as many sections as match it.
	Direction sdpdccp.Direction
	// Codecs are those that this end can use, best first. An offer picks the
	// payload type of any that has none. In an answer, a clock rate, channel
	// count or parameter that is left out matches whatever was offered.
	Codecs []rtpdccp.Codec
}
