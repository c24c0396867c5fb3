package gateway

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/pion/webrtc/v4"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/media"
	"github.com/dccpmedia/dccpmedia/internal/rtp/rtpwire"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// trackOf describes one of pion's codecs.
func trackOf(c webrtc.RTPCodecCapability) track {
	kind, name, _ := strings.Cut(c.MimeType, "/")
	return track{strings.ToLower(kind), rtpdccp.Codec{Name: name, ClockRate: c.ClockRate, Channels: int(c.Channels), Parameters: c.SDPFmtpLine}}
}

func (t track) capability() webrtc.RTPCodecCapability {
	c := t.codec
	return webrtc.RTPCodecCapability{MimeType: t.kind + "/" + c.Name, ClockRate: c.ClockRate, Channels: uint16(c.Channels), SDPFmtpLine: c.Parameters}
}

func (t track) sent() negotiator.Track {
	return negotiator.Track{Kind: t.kind, Direction: sdpdccp.SendOnly, Codecs: []rtpdccp.Codec{t.codec}}
}

func orientationExtension(agreed []webrtc.RTPHeaderExtensionParameter) rtpwire.ExtensionID {
	for _, e := range agreed {
		if e.URI == rtpdccp.ExtensionOrientation {
			return rtpwire.ExtensionID(e.ID)
		}
	}
	return 0
}

// anyCodec returns a track that receives every codec of its kind. AAC is listed for each of
// aacRates, where zero means whatever the peer offers.
func anyCodec(kind string, aacRates ...uint32) negotiator.Track {
	t := negotiator.Track{Kind: kind, Direction: sdpdccp.RecvOnly}
	for _, c := range media.Codecs {
		f := c.RTPFormat()
		rates := []uint32{f.ClockRate}
		if c == media.AAC {
			rates = aacRates
		}
		for _, rate := range rates {
			if c.Kind() == kind {
				t.Codecs = append(t.Codecs, rtpdccp.Codec{Name: f.Name, ClockRate: rate, Channels: f.Channels, Parameters: f.Parameters})
			}
		}
	}
	return t
}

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
		known := slices.ContainsFunc(media.Codecs, func(c media.Codec) bool {
			return c != media.AAC && c.Kind() == m.Kind && strings.EqualFold(c.RTPName(), f.Name) && c.RTPFormat().ClockRate == f.ClockRate
		})
		fragments := !strings.EqualFold(f.Name, "H264") || codec.Parameters(f.Parameters)["packetization-mode"] == "1"
		if err == nil && known && fragments {
			codecs = append(codecs, rtpdccp.Codec{PayloadType: uint8(n), RepairType: repairs[f.ID], Name: f.Name, ClockRate: f.ClockRate, Channels: f.Channels, Parameters: f.Parameters})
		}
	}
	return codecs
}

// profile returns a codec's profile, whichever parameter it has for that.
func profile(c rtpdccp.Codec) string {
	p := codec.Parameters(c.Parameters)
	h264 := p["profile-level-id"]
	return strings.ToLower(cmp.Or(h264[:min(2, len(h264))], p["profile-id"], p["profile"], "0"))
}

// bestFor picks the offered codec in which to send c: one of its profile, or else any of its
// name, since browsers decode more profiles than they list.
func bestFor(c rtpdccp.Codec, offered []rtpdccp.Codec) (rtpdccp.Codec, bool) {
	offered = slices.DeleteFunc(offered, func(o rtpdccp.Codec) bool { return !strings.EqualFold(o.Name, c.Name) })
	if len(offered) == 0 {
		return rtpdccp.Codec{}, false
	}
	return offered[max(slices.IndexFunc(offered, func(o rtpdccp.Codec) bool { return profile(o) == profile(c) }), 0)], true
}
