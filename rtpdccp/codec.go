package rtpdccp

import (
	"fmt"

	"github.com/dccpmedia/dccpmedia/internal/codec"
)

// Codec is an RTP payload format, as a=rtpmap and a=fmtp describe it.
type Codec struct {
	PayloadType uint8
	Name        string // such as "H264"
	ClockRate   uint32
	Channels    int
	Parameters  string
	// RepairType is the payload type of the codec's retransmissions (RFC 4588), or
	// zero for none.
	RepairType uint8
}

func (c *Codec) description() codec.SDP {
	return codec.SDP{Name: c.Name, ClockRate: c.ClockRate, Channels: c.Channels, Parameters: c.Parameters}
}

func (c *Codec) format() (codec.Format, error) {
	s := c.description()
	format, err := codec.ByRTPName(c.Name).NewFormat(c.ClockRate, s.Values())
	if err != nil {
		return nil, fmt.Errorf("rtpdccp: %w", err)
	}
	return format, nil
}

// These are the codecs that the frame methods can cut and join, ready to be negotiated. Each fits any stream of
// its codec, and has no payload type, which negotiation assigns.
var (
	CodecH264 = codecOf(codec.H264.Facts().SDP)
	CodecH265 = codecOf(codec.H265.Facts().SDP)
	CodecVP8  = codecOf(codec.VP8.Facts().SDP)
	CodecVP9  = codecOf(codec.VP9.Facts().SDP)
	CodecAV1  = codecOf(codec.AV1.Facts().SDP)
	CodecOpus = codecOf(codec.Opus.Facts().SDP)
	// CodecAAC has no clock rate, so it answers an offer of any. To send AAC, use [NewAACCodec].
	CodecAAC = codecOf(codec.AAC.Facts().SDP)
	// CodecMP2T passes a whole MPEG transport stream through, as a track of video (RFC 2250). WriteFrame takes any
	// number of its packets, and ReadFrame gives those of one RTP packet. A path that is too small loses null packets
	// first, and then video up to its next random access point.
	CodecMP2T = codecOf(codec.MP2T.Facts().SDP)
)

// NewAACCodec returns the codec of an AAC stream, given the AudioSpecificConfig from its encoder.
func NewAACCodec(config []byte) (Codec, error) {
	s, err := codec.AAC.Announce(config)
	if err != nil {
		return Codec{}, fmt.Errorf("rtpdccp: %w", err)
	}
	return codecOf(s), nil
}

func codecOf(s codec.SDP) Codec {
	return Codec{Name: s.Name, ClockRate: s.ClockRate, Channels: s.Channels, Parameters: s.Parameters}
}
