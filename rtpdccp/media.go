package rtpdccp

import (
	"slices"

	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
)

// Media is one media section of a session: a stream in either direction or both.
type Media struct {
	MID  string
	Kind string // "audio", "video", ...
	// Send is the codec that this end sends, or nil.
	Send *Codec
	// Receive lists the codecs that the peer may send. ReadFrame reads the first.
	Receive []Codec
	// Label is what the peer says of the track that it sends.
	Label Label
	// Extensions are the RTP header extensions that both ends have agreed on.
	Extensions []Extension
	// Feedback is the RTCP feedback that both ends have agreed on.
	Feedback Feedback
	// NoRTCP keeps the session from sending RTCP of its own for this section.
	NoRTCP bool
	// Conn carries the section's packets. Sections that share one are a bundle
	// (RFC 9143), and are told apart by MID or else by payload type.
	Conn Conn
	// RTCP is the connection for RTCP, or nil if that shares Conn.
	RTCP Conn
}

func (m *Media) isAudio() bool { return m.Kind == "audio" }

// Label is what a player's menu shows of a track. The zero value says nothing.
type Label struct {
	// Language is a code such as "eng" or "pt-BR". In SDP it is a=lang.
	Language string
	// Title is one line of text. In SDP it is the section's i= line.
	Title string
	// Alternative says that the track is not one to play by default. In SDP it is a=content:alt (RFC 4796).
	Alternative bool
}

// Feedback is a set of the RTCP messages that a section may use.
type Feedback uint8

// NACK and Loss RLE are sent only on a connection without Ack Vectors.
const (
	FeedbackNACK    Feedback = 1 << iota // a=rtcp-fb nack (RFC 4585 §6.2.1)
	FeedbackPLI                          // a=rtcp-fb nack pli (RFC 4585 §6.3.1)
	FeedbackFIR                          // a=rtcp-fb ccm fir (RFC 5104 §4.3.1)
	FeedbackLossRLE                      // a=rtcp-xr:pkt-loss-rle (RFC 3611 §4.1)
)

func (f Feedback) hasAny(messages Feedback) bool { return f&messages != 0 }

// Extension is an RTP header extension (RFC 8285), as a=extmap describes it.
type Extension struct {
	ID  uint8
	URI string
}

// The extensions that a session writes and reads by itself.
const (
	// ExtensionMID names a packet's media section (RFC 9143 §15.2).
	ExtensionMID = "urn:ietf:params:rtp-hdrext:sdes:mid"
	// ExtensionOrientation carries Frame.Orientation (3GPP TS 26.114 §7.4.5).
	ExtensionOrientation = "urn:3gpp:video-orientation"
	// ExtensionTiming is this project's own. It carries each frame's entry time, for
	// Frame.Due, and Frame.Keyframe.
	ExtensionTiming = "urn:x-dccpmedia:timing"
)

func (m *Media) extensionID(uri string) rtpwire.ExtensionID {
	if i := slices.IndexFunc(m.Extensions, func(e Extension) bool { return e.URI == uri }); i >= 0 {
		return rtpwire.ExtensionID(m.Extensions[i].ID)
	}
	return 0
}
