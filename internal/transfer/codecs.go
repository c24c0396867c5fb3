package transfer

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/dccpmedia/dccpmedia/internal/media"
	"github.com/dccpmedia/dccpmedia/internal/nal"
	"github.com/dccpmedia/dccpmedia/internal/payload"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// This file maps a file's tracks to RTP payload formats, and back.

const (
	h264Parameters = "packetization-mode=1"
	aacParameters  = "streamtype=5;profile-level-id=1;mode=AAC-hbr;sizelength=13;indexlength=3;indexdeltalength=3"
)

func codecOf(t media.Track) (rtpdccp.Codec, error) {
	if t.Codec == media.AAC {
		config, err := media.ParseAAC(t.Config)
		return rtpdccp.Codec{
			Name: "mpeg4-generic", ClockRate: config.Rate(), Channels: config.Channels(),
			Parameters: fmt.Sprintf("%s;config=%x", aacParameters, t.Config),
		}, err
	}
	c := rtpdccp.Codec{Name: "H264", ClockRate: 90000, Parameters: h264Parameters}
	var sets []string
	for i, unit := range nal.Split(t.Config) {
		if i == 0 && nal.Type(unit) == nal.SPS && len(unit) >= 4 {
			c.Parameters += fmt.Sprintf(";profile-level-id=%x", unit[1:4])
		}
		sets = append(sets, base64.StdEncoding.EncodeToString(unit))
	}
	if sets != nil {
		c.Parameters += ";sprop-parameter-sets=" + strings.Join(sets, ",")
	}
	return c, nil
}

func trackOf(c rtpdccp.Codec) (media.Track, error) {
	parameters := payload.Parameters(c.Parameters)
	if strings.EqualFold(c.Name, "mpeg4-generic") {
		config, err := hex.DecodeString(parameters["config"])
		if err != nil {
			return media.Track{}, fmt.Errorf("the peer's AAC config parameter: %w", err)
		}
		return media.Track{Codec: media.AAC, Config: config}, nil
	}
	t := media.Track{Codec: media.H264}
	for set := range strings.SplitSeq(parameters["sprop-parameter-sets"], ",") {
		// The stream repeats them, so one that is damaged here can be done without.
		if unit, err := base64.StdEncoding.DecodeString(set); err == nil && len(unit) > 0 {
			t.Config = nal.Append(t.Config, unit)
		}
	}
	return t, nil
}

// receivingTracks are what a receiver can record. When it makes the offer it must
// guess what the sender has: so every sample rate, and room for a few languages.
func receivingTracks() []negotiator.Track {
	audio := negotiator.Track{Kind: "audio", Direction: sdpdccp.RecvOnly}
	for _, rate := range []uint32{48000, 44100, 96000, 88200, 64000, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350} {
		audio.Codecs = append(audio.Codecs, rtpdccp.Codec{Name: "mpeg4-generic", ClockRate: rate, Channels: 2, Parameters: aacParameters})
	}
	video := negotiator.Track{Kind: "video", Direction: sdpdccp.RecvOnly, Codecs: []rtpdccp.Codec{
		{Name: "H264", ClockRate: 90000, Parameters: h264Parameters},
	}}
	return []negotiator.Track{video, audio, audio, audio}
}
