package ts

import (
	"maps"
	"slices"

	"github.com/bluenviron/mediacommon/v2/pkg/formats/mpegts"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mpegts/codecs"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mpegts/substructs"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

// Format describes MPEG-TS.
var Format = &container.Format{
	Title:     "MPEG-TS",
	Names:     []string{"ts", "mpegts"},
	Codecs:    append(slices.Collect(maps.Keys(tags)), codec.MP2T),
	Refuses:   hasUnusualLayout,
	Keeps:     container.KeepsLanguage,
	Start:     start,
	Reads:     "MPEG-TS",
	Recognize: Recognize,
	Guesses:   true,
	Open:      func(in container.Input) (container.Reader, error) { return open(in, in.File == nil) },
}

// A tag is how to write a codec.
type tag struct {
	// describe returns the codec as mediacommon's writer knows it.
	describe func(config []byte) (codecs.Codec, error)

	// A video codec sets only writeVideo, and an audio codec only writeAudio.
	writeVideo func(w *mpegts.Writer, t *mpegts.Track, pts, dts int64, units [][]byte) error
	writeAudio func(w *mpegts.Writer, t *mpegts.Track, pts int64, frames [][]byte) error
}

var tags = map[codec.Codec]tag{
	codec.H264: {
		describe:   func([]byte) (codecs.Codec, error) { return &codecs.H264{}, nil },
		writeVideo: (*mpegts.Writer).WriteH264,
	},
	codec.H265: {
		describe:   func([]byte) (codecs.Codec, error) { return &codecs.H265{}, nil },
		writeVideo: (*mpegts.Writer).WriteH265,
	},
	codec.AAC: {
		describe:   describeAAC,
		writeAudio: (*mpegts.Writer).WriteMPEG4Audio,
	},
	codec.Opus: {
		describe:   describeOpus,
		writeAudio: (*mpegts.Writer).WriteOpus,
	},
	codec.MultiOpus: {
		describe:   describeOpus,
		writeAudio: (*mpegts.Writer).WriteOpus,
	},
	codec.MPEGAudio: {
		describe:   func([]byte) (codecs.Codec, error) { return &codecs.MPEG1Audio{}, nil },
		writeAudio: writeAsItIs,
	},
	codec.AC3: {
		describe: func(config []byte) (codecs.Codec, error) {
			sound, err := codec.AC3.Sound(config)
			return &codecs.AC3{SampleRate: int(sound.Rate), ChannelCount: sound.Channels}, err
		},
		writeAudio: writeAsItIs,
	},
	codec.EAC3: {
		describe: func(config []byte) (codecs.Codec, error) {
			sound, err := codec.EAC3.Sound(config)
			return &codecs.EAC3{SampleRate: int(sound.Rate), ChannelCount: sound.Channels}, err
		},
		writeAudio: writeAsItIs,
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

// writeAsItIs is for frames that have their own headers. WriteAC3 does not look at them, whereas WriteMPEG1Audio
// refuses the lower sample rates.
func writeAsItIs(w *mpegts.Writer, t *mpegts.Track, pts int64, frames [][]byte) error {
	return w.WriteAC3(t, pts, frames[0])
}

// hasUnusualLayout reports whether a track is Opus whose number of channels does not tell how they are coded.
func hasUnusualLayout(t container.Track) bool {
	head, _ := codec.ParseOpusHead(t.Config)
	usual, _ := codec.SurroundOpus(head.Channels)
	return t.Codec == codec.MultiOpus && !t.Codec.Plays(usual.Bytes(), t.Config)
}
