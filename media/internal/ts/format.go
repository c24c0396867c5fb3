package ts

import (
	"maps"
	"slices"

	"github.com/bluenviron/mediacommon/v2/pkg/formats/mpegts"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mpegts/codecs"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mpegts/substructs"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
	"github.com/dccpmedia/dccpmedia/media/internal/elementary"
)

// Format describes MPEG-TS.
var Format = &container.Format{
	Title:     "MPEG-TS",
	Names:     []string{"ts", "mpegts"},
	Codecs:    append(slices.Collect(maps.Keys(tags)), codec.MP2T),
	Start:     start,
	Reads:     "MPEG-TS",
	Recognize: Recognize,
	Guesses:   true,
	Open:      func(in container.Input) (container.Reader, error) { return open(in, in.File == nil) },
}

// A tag is how a transport stream labels a codec and frames its data.
type tag struct {
	// streamType is the codec's number in the table of streams. It is zero if a descriptor names the codec.
	streamType byte
	// describe returns the codec as mediacommon's writer knows it.
	describe func(config []byte) (codecs.Codec, error)

	// A video codec sets only writeVideo, and an audio codec only the two functions after it.
	writeVideo func(w *mpegts.Writer, t *mpegts.Track, pts, dts int64, units [][]byte) error
	writeAudio func(w *mpegts.Writer, t *mpegts.Track, pts int64, frames [][]byte) error
	// newCutter is given the config, if the table of streams has one.
	newCutter func(config []byte) elementary.Cutter
}

var tags = map[codec.Codec]tag{
	codec.H264: {
		streamType: 0x1b,
		describe:   func([]byte) (codecs.Codec, error) { return &codecs.H264{}, nil },
		writeVideo: (*mpegts.Writer).WriteH264,
	},
	codec.H265: {
		streamType: 0x24,
		describe:   func([]byte) (codecs.Codec, error) { return &codecs.H265{}, nil },
		writeVideo: (*mpegts.Writer).WriteH265,
	},
	codec.AAC: {
		streamType: 0x0f,
		describe:   describeAAC,
		writeAudio: (*mpegts.Writer).WriteMPEG4Audio,
		newCutter:  func([]byte) elementary.Cutter { return &elementary.ADTS{} },
	},
	codec.Opus: {
		describe:   describeOpus,
		writeAudio: (*mpegts.Writer).WriteOpus,
		newCutter:  func(config []byte) elementary.Cutter { return opusCutter{config} },
	},
}

func describeAAC(config []byte) (codecs.Codec, error) {
	parsed, err := codec.ParseAAC(config)
	return &codecs.MPEG4Audio{Config: parsed.AudioSpecificConfig}, err
}

func describeOpus(config []byte) (codecs.Codec, error) {
	head, err := codec.ParseOpusHead(config)
	return &codecs.Opus{Desc: &substructs.OpusAudioDescriptor{ChannelConfigCode: head.Channels}}, err
}
