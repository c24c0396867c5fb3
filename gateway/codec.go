package gateway

import (
	"slices"
	"strconv"
	"strings"

	"github.com/pion/webrtc/v4"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// trackOf describes one of pion's codecs.
func trackOf(c webrtc.RTPCodecCapability) track {
	kind, name, _ := strings.Cut(c.MimeType, "/")
	return track{
		kind:  strings.ToLower(kind),
		codec: rtpdccp.Codec{Name: name, ClockRate: c.ClockRate, Channels: int(c.Channels), Parameters: c.SDPFmtpLine},
	}
}

func (t track) capability() webrtc.RTPCodecCapability {
	return webrtc.RTPCodecCapability{
		MimeType:    t.kind + "/" + t.codec.Name,
		ClockRate:   t.codec.ClockRate,
		Channels:    uint16(t.codec.Channels),
		SDPFmtpLine: t.codec.Parameters,
	}
}

func (t track) sent() negotiator.Track {
	return negotiator.Track{Kind: t.kind, Direction: sdpdccp.SendOnly, Codecs: []rtpdccp.Codec{t.codec}, Label: t.label}
}

func orientationExtension(agreed []webrtc.RTPHeaderExtensionParameter) rtpwire.ExtensionID {
	for _, e := range agreed {
		if e.URI == rtpdccp.ExtensionOrientation {
			return rtpwire.ExtensionID(e.ID)
		}
	}
	return 0
}

// anyCodec returns a track that receives every codec of its kind. A codec whose clock rate depends on the stream
// is listed for each of openRates, where zero means whatever the peer offers.
func anyCodec(kind string, openRates ...uint32) negotiator.Track {
	t := negotiator.Track{Kind: kind, Direction: sdpdccp.RecvOnly}
	for _, c := range codec.All() {
		if c.Facts().Kind != kind {
			continue
		}
		s := c.Facts().SDP
		rates := []uint32{s.ClockRate}
		if s.ClockRate == 0 {
			rates = openRates
		}
		for _, rate := range rates {
			listed := rtpdccp.Codec{Name: s.Name, ClockRate: rate, Channels: s.Channels, Parameters: s.Parameters}
			t.Codecs = append(t.Codecs, listed)
		}
	}
	return t
}

// valuesOf returns all that SDP says of a codec, by name.
func valuesOf(c rtpdccp.Codec) map[string]string {
	return codec.SDP{ClockRate: c.ClockRate, Channels: c.Channels, Parameters: c.Parameters}.Values()
}

// factsOf returns what is known of a codec, which is nothing if it is not in the table.
func factsOf(c rtpdccp.Codec) *codec.Facts { return codec.ByRTPName(c.Name).Facts() }

// offeredCodecs returns the codecs of a WebRTC section that the gateway can carry, in the
// peer's order and each with its payload types.
func offeredCodecs(m *sdpdccp.Media) (codecs []rtpdccp.Codec) {
	repairs := map[string]uint8{}
	for _, f := range m.Formats {
		if n, err := strconv.ParseUint(f.ID, 10, 7); err == nil && strings.EqualFold(f.Name, "rtx") {
			repairs[codec.Parameters(f.Parameters)["apt"]] = uint8(n)
		}
	}
	for _, f := range m.Formats {
		n, err := strconv.ParseUint(f.ID, 10, 7)
		facts := codec.ByRTPName(f.Name).Facts()
		isKnown := facts.InWebRTC && facts.Kind == m.Kind && facts.SDP.ClockRate == f.ClockRate
		if err != nil || !isKnown || !facts.AllowsFragments(f.Parameters) {
			continue
		}
		codecs = append(codecs, rtpdccp.Codec{
			PayloadType: uint8(n),
			RepairType:  repairs[f.ID],
			Name:        f.Name,
			ClockRate:   f.ClockRate,
			Channels:    f.Channels,
			Parameters:  f.Parameters,
		})
	}
	return codecs
}

// bestFor picks the offered codec in which to send c: one of its profile, or else any of its
// name, since browsers decode more profiles than they list.
func bestFor(c rtpdccp.Codec, offered []rtpdccp.Codec) (rtpdccp.Codec, bool) {
	offered = slices.DeleteFunc(offered, func(o rtpdccp.Codec) bool { return !strings.EqualFold(o.Name, c.Name) })
	if len(offered) == 0 {
		return rtpdccp.Codec{}, false
	}
	facts := factsOf(c)
	for _, o := range offered {
		if facts.ProfileOf(o.Parameters) == facts.ProfileOf(c.Parameters) {
			return o, true
		}
	}
	return offered[0], true
}
