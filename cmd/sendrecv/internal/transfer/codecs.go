package transfer

import (
	"github.com/dccpmedia/dccpmedia/internal/media"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// This file converts between the types of files and those of sessions.

func codecOf(f media.RTPFormat) rtpdccp.Codec {
	return rtpdccp.Codec{Name: f.Name, ClockRate: f.ClockRate, Channels: f.Channels, Parameters: f.Parameters}
}

func trackOf(c rtpdccp.Codec) (media.Track, error) {
	return media.RTPFormat{Name: c.Name, ClockRate: c.ClockRate, Channels: c.Channels, Parameters: c.Parameters}.Track()
}

// Files mirror a picture before turning it, and RTP after, which reverses the turn.

func rtpOrientation(o media.Orientation) rtpdccp.Orientation {
	if o.Mirror {
		o.Turns = -o.Turns & 3
	}
	return rtpdccp.Orientation{Rotation: 90 * o.Turns, Flip: o.Mirror}
}

func fileOrientation(o rtpdccp.Orientation) media.Orientation {
	if o.Flip {
		o.Rotation = -o.Rotation
	}
	return media.Orientation{Turns: o.Rotation / 90 & 3, Mirror: o.Flip}
}

// receivingTracks are what a receiver can record. When it makes the offer it must
// guess what the sender has: so every sample rate, and room for a few languages.
func receivingTracks() []negotiator.Track {
	video := negotiator.Track{Kind: "video", Direction: sdpdccp.RecvOnly}
	audio := negotiator.Track{Kind: "audio", Direction: sdpdccp.RecvOnly}
	for _, c := range media.Codecs {
		switch codec := codecOf(c.RTPFormat()); {
		case c == media.AV1: // its profile must be the offered one
			for _, codec.Parameters = range []string{"", "profile=1", "profile=2"} {
				video.Codecs = append(video.Codecs, codec)
			}
		case c.IsVideo():
			video.Codecs = append(video.Codecs, codec)
		case c == media.AAC:
			for _, codec.ClockRate = range []uint32{48000, 44100, 96000, 88200, 64000, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350} {
				audio.Codecs = append(audio.Codecs, codec)
			}
		default:
			audio.Codecs = append(audio.Codecs, codec)
		}
	}
	return []negotiator.Track{video, audio, audio, audio}
}
