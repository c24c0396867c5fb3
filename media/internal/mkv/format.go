package mkv

import (
	"io"
	"maps"
	"slices"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

// A tag is how Matroska labels a codec.
type tag struct {
	codecID   string
	inWebM    bool
	noPrivate bool // a track has no CodecPrivate element
}

var tags = map[codec.Codec]tag{
	codec.H264: {codecID: "V_MPEG4/ISO/AVC"},
	codec.H265: {codecID: "V_MPEGH/ISO/HEVC"},
	codec.VP8:  {codecID: "V_VP8", inWebM: true, noPrivate: true},
	codec.VP9:  {codecID: "V_VP9", inWebM: true, noPrivate: true},
	codec.AV1:  {codecID: "V_AV1", inWebM: true},
	codec.AAC:  {codecID: aacID},
	codec.Opus: {codecID: "A_OPUS", inWebM: true},

	codec.MultiOpus: {codecID: "A_OPUS", inWebM: true},
	codec.MPEGAudio: {codecID: mpegAudioID, noPrivate: true},
	codec.AC3:       {codecID: "A_AC3", noPrivate: true},
	codec.EAC3:      {codecID: "A_EAC3", noPrivate: true},
	codec.PCM16:     {codecID: bigEndianID, noPrivate: true},
	codec.PCM24:     {codecID: bigEndianID, noPrivate: true},
	codec.MuLaw:     {codecID: waveID},
	codec.ALaw:      {codecID: waveID},
}

// These IDs stand for several codecs, or have several spellings.
const (
	mpegAudioID    = "A_MPEG/L" // and the layer
	bigEndianID    = "A_PCM/INT/BIG"
	littleEndianID = "A_PCM/INT/LIT"
	waveID         = "A_MS/ACM" // its CodecPrivate describes the sound as WAV does
)

// aacID has a name because old files spell it in other ways, and may leave out its CodecPrivate.
const aacID = "A_AAC"

const keeps = container.KeepsLabel | container.KeepsLook

// WebM is Matroska with fewer codecs, and one reader serves both.
var (
	Matroska = &container.Format{
		Title:        "Matroska",
		Names:        []string{"mkv", "mka", "matroska"},
		Codecs:       slices.Collect(maps.Keys(tags)),
		Rotates:      true,
		Keeps:        keeps,
		Start:        starter("matroska"),
		Reads:        "Matroska, WebM",
		MayStartLate: true,
		Recognize:    Recognize,
		Open:         open,
	}
	WebM = &container.Format{
		Title:   "WebM",
		Names:   []string{"webm"},
		Codecs:  webMCodecs(),
		Rotates: true,
		Keeps:   keeps,
		Start:   starter("webm"),
	}
)

func webMCodecs() []codec.Codec {
	return slices.DeleteFunc(slices.Collect(maps.Keys(tags)), func(c codec.Codec) bool { return !tags[c].inWebM })
}

func starter(docType string) func(io.Writer, []container.Track) (container.Writer, error) {
	return func(out io.Writer, tracks []container.Track) (container.Writer, error) {
		return NewWriter(out, tracks, docType)
	}
}

// codecOf returns the codec with an ID, or nil.
func codecOf(codecID string) codec.Codec {
	for c, tag := range tags {
		if tag.codecID == codecID {
			return c
		}
	}
	return nil
}
