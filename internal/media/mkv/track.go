package mkv

import (
	"bytes"
	"cmp"
	"math"
	"strings"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/mpeg4audio"

	"github.com/dccpmedia/dccpmedia/internal/media"
)

var codecIDs = map[media.Codec]string{
	media.H264: "V_MPEG4/ISO/AVC", media.H265: "V_MPEGH/ISO/HEVC", media.VP8: "V_VP8", media.VP9: "V_VP9", media.AV1: "V_AV1",
	media.AAC: "A_AAC", media.Opus: "A_OPUS",
}

// track is one that is being read.
type track struct {
	media.Track
	number    int64
	unpacker  media.Unpacker
	stripped  []byte        // what each frame has lost from its start
	delay     time.Duration // to take off its times
	frameTime time.Duration // for laced frames
	clock     *media.DecodeClock
}

func readTrack(entry body) (t *track, err error) {
	t = &track{
		number: int64(entry.find(idTrackNumber).uint()),
		delay:  time.Duration(entry.find(idCodecDelay).uint()), frameTime: time.Duration(entry.find(idDefaultDuration).uint()),
	}
	name, private := string(bytes.TrimRight(entry.find(idCodecID), "\x00")), []byte(entry.find(idCodecPrivate))
	for codec, codecID := range codecIDs {
		if codecID == name {
			t.Codec = codec
		}
	}
	if strings.HasPrefix(name, "A_AAC/") && strings.Contains(name, "/LC") { // old files put the profile in the name
		t.Codec = media.AAC
	}
	switch t.Codec {
	case "":
		return nil, media.Unsupported(name)
	case media.AAC:
		if len(private) == 0 {
			private = plainAAC(entry.find(idAudio))
		}
		if t.Track, err = media.AACTrack(private); err == nil {
			config, _ := media.ParseAAC(private)
			t.frameTime = config.FrameTime(1)
		}
	case media.Opus:
		t.Config = private
		_, err = media.ParseOpusHead(private)
	default:
		t.unpacker, err = media.NewUnpacker(t.Codec, private)
		t.Config, t.Orientation = t.unpacker.Config, orientationOf(entry.find(idVideo, idProjection))
	}

	const headerStripping = 3
	for i, encoding := range entry.find(idContentEncodings).all(idContentEncoding) {
		if i > 0 || encoding.find(idCompression, idCompAlgo).uint() != headerStripping {
			return nil, media.Unsupported("encrypted or compressed " + name)
		}
		t.stripped = encoding.find(idCompression, idCompSettings)
	}
	return t, err
}

func plainAAC(audio body) []byte {
	config, _ := mpeg4audio.AudioSpecificConfig{
		Type: mpeg4audio.ObjectTypeAACLC, SampleRate: int(audio.find(idSamplingFrequency).float()),
		ChannelConfig: uint8(min(cmp.Or(audio.find(idChannels).uint(), 1), 7)),
	}.Marshal()
	return config // if there is none, the track is refused
}

// orientationOf reads a flat projection: a yaw of 180° mirrors, and then the roll
// turns anticlockwise.
func orientationOf(projection body) media.Orientation {
	return media.Orientation{
		Mirror: math.Abs(projection.find(idPoseYaw).float()) == 180,
		Turns:  int(math.Round(-projection.find(idPoseRoll).float()/90)) & 3,
	}
}

func projectionOf(o media.Orientation) []byte {
	if o == (media.Orientation{}) {
		return nil
	}
	var yaw float64
	if o.Mirror {
		yaw = 180
	}
	return idProjection.of(idPoseYaw.float(yaw), idPoseRoll.float([]float64{0, -90, 180, 90}[o.Turns]))
}

// trackEntry also returns the track's CodecDelay. A block cannot have a time
// before zero, so the delay covers those, as well as Opus's pre-skip.
func trackEntry(number uint64, t media.Track) (_ []byte, delay time.Duration, _ error) {
	const video, audio = 1, 2
	kind, private, details := uint64(audio), t.Config, []byte(nil)
	switch t.Codec {
	case media.AAC:
		config, err := media.ParseAAC(t.Config)
		if err != nil {
			return nil, 0, err
		}
		details = idAudio.of(idSamplingFrequency.float(float64(config.Rate())), idChannels.uint(uint64(config.Channels())))
	case media.Opus:
		head, err := media.ParseOpusHead(t.Config)
		if err != nil {
			return nil, 0, err
		}
		delay = head.Delay()
		details = append(idSeekPreRoll.uint(uint64(80*time.Millisecond)), idAudio.of(idSamplingFrequency.float(media.OpusClock), idChannels.uint(uint64(head.Channels)))...)
	default:
		kind, private = video, t.Picture.Record
		details = idVideo.of(idPixelWidth.uint(uint64(t.Picture.Width)), idPixelHeight.uint(uint64(t.Picture.Height)), projectionOf(t.Orientation))
	}
	if early := -t.Start.Round(writeScale); early > delay.Round(writeScale) {
		delay = early
	}
	if delay > 0 {
		details = append(details, idCodecDelay.uint(uint64(delay))...)
	}
	if t.Codec != media.VP8 && t.Codec != media.VP9 {
		details = append(idCodecPrivate.of(private), details...)
	}
	return idTrackEntry.of(idTrackNumber.uint(number), idTrackUID.uint(number), idTrackType.uint(kind),
		idLanguage.text("und"), idCodecID.text(codecIDs[t.Codec]), details), delay, nil
}
