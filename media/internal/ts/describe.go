package ts

import (
	"cmp"
	"fmt"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
	"github.com/dccpmedia/dccpmedia/media/internal/elementary"
)

// streamInfo is what the table of streams says of one. The codec of sound is a guess until a frame has been cut.
type streamInfo struct {
	container.Track
	cutter         elementary.Cutter // nil for video
	hasDolbyVision bool
}

// typePrivate is the type of a stream whose codec a descriptor has to name.
const typePrivate = 0x06

func unknownType(streamType byte) error {
	names := map[byte]string{0x01: "MPEG-1 video", 0x02: "MPEG-2 video", 0x10: "MPEG-4 video", 0x82: "DTS"}
	return codec.Unsupported(cmp.Or(names[streamType], fmt.Sprintf("stream type %#02x", streamType)))
}

// descriptors is what a stream's descriptors (§2.6) say.
type descriptors struct {
	registered     string // the four characters of its format
	language       string
	opusLayout     byte
	hasDolbyVision bool
	hasOthers      bool // some may name a format that is not known here
}

func parseDescriptors(b []byte) (d descriptors) {
	const (
		registration = 0x05
		language     = 0x0a
		identifier   = 0x52
		dvbAC3       = 0x6a
		dvbEAC3      = 0x7a
		extension    = 0x7f
		dolbyVision  = 0xb0

		opusExtension = 0x80
	)
	for ; len(b) >= 2 && len(b) >= 2+int(b[1]); b = b[2+int(b[1]):] {
		switch tag, body := b[0], b[2:][:b[1]]; {
		case tag == registration && len(body) >= 4:
			d.registered = cmp.Or(d.registered, string(body[:4]))
		case tag == language && len(body) >= 3:
			d.language = string(body[:3])
		case tag == dvbAC3 || tag == dvbEAC3:
			d.registered = "AC-3"
		case tag == extension && len(body) >= 2 && body[0] == opusExtension:
			d.opusLayout = body[1]
		case tag == dolbyVision:
			d.hasDolbyVision = true
		case tag != identifier:
			d.hasOthers = true
		}
	}
	return d
}

// describeStream takes the type and the descriptors of an entry in the table of streams.
func describeStream(streamType byte, b []byte) (streamInfo, error) {
	d := parseDescriptors(b)
	sound := func(c codec.Codec, cutter elementary.Cutter) streamInfo {
		return streamInfo{Track: container.Track{Codec: c}, cutter: cutter}
	}
	var info streamInfo
	var err error
	switch streamType {
	case 0x1b:
		info.Codec = codec.H264
	case 0x24:
		info.Codec = codec.H265
	case 0x03, 0x04:
		info = sound(codec.MPEGAudio, &elementary.MPEG{})
	case 0x0f:
		info = sound(codec.AAC, &elementary.ADTS{})
	case 0x11:
		info = sound(codec.AAC, &elementary.LOAS{})
	case 0x80:
		info = sound(codec.PCM16, &bluRayCutter{})
	case 0x81, 0x84, 0x87, 0xa1: // ATSC's and Blu-ray's
		info = sound(codec.AC3, &elementary.AC3{})
	default:
		switch {
		case d.registered == "Opus":
			info.Track, err = opusTrack(d.opusLayout)
			info.cutter = opusCutter{info.Config}
		case d.registered == "AC-3" || d.registered == "EAC3":
			info = sound(codec.AC3, &elementary.AC3{})
		case d.registered != "":
			err = codec.Unsupported(d.registered)
		case streamType == typePrivate && !d.hasOthers:
			info = sound(codec.AAC, &guessingCutter{})
		default:
			err = unknownType(streamType)
		}
	}
	info.Label.Language = d.language
	info.hasDolbyVision = d.hasDolbyVision && info.cutter == nil
	return info, err
}

// opusTrack takes a channel_config_code. Up to eight, it is the number of channels in their usual layout.
func opusTrack(layout byte) (container.Track, error) {
	head, isSurround := codec.SurroundOpus(layout)
	switch {
	case layout <= 2:
		head = codec.OpusHead{Channels: cmp.Or(layout, 2)}
	case !isSurround:
		return container.Track{}, codec.Unsupported(fmt.Sprintf("Opus with the channel layout %#02x", layout))
	}
	return container.AudioTrack(codec.Opus, head.Bytes())
}
