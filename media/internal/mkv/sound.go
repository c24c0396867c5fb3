package mkv

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
	"github.com/dccpmedia/dccpmedia/media/internal/wav"
)

// readSound describes a track that is not video of a known codec.
func (t *track) readSound(codecID string, private []byte, audio body) (err error) {
	rate := uint32(cmp.Or(audio.find(idSamplingFrequency).float(), 8000))
	channels := int(min(cmp.Or(audio.find(idChannels).uint(), 1), 255))
	c, config := codecOf(codecID), private
	switch {
	case c == codec.AAC || strings.HasPrefix(codecID, aacID+"/") && strings.Contains(codecID, "/LC"):
		c = codec.AAC // old files put the profile in the ID
		if len(private) == 0 {
			config, _ = codec.AACLowComplexity(int(rate), uint8(min(channels, 7))) // without one, it is refused
		}
	case codecID == waveID:
		t.Track, t.unpacker, err = wav.Describe(private)
		return err
	case codecID == bigEndianID || codecID == littleEndianID:
		c, err = codec.LinearPCM(int(audio.find(idBitDepth).uint()))
		if err != nil {
			return err
		}
		config = codec.SoundConfig(rate, channels)
		if codecID == littleEndianID {
			t.unpacker = codec.LittleEndian(c)
		}
	case strings.HasPrefix(codecID, mpegAudioID):
		c = codec.MPEGAudio
		config = codec.SoundConfig(rate, channels, codecID[len(codecID)-1]-'0')
	case c == nil:
		return codec.Unsupported(codecID)
	case tags[c].noPrivate:
		config = codec.SoundConfig(rate, channels)
	}
	t.Track, err = container.AudioTrack(c, config)
	return err
}

// soundElements returns a track's codec ID, its CodecPrivate, and the other elements that describe its sound.
func soundElements(t container.Track, sound codec.Sound) (codecID string, private, details []byte) {
	codecID = tags[t.Codec].codecID
	private = t.Config
	switch codecID {
	case mpegAudioID:
		codecID += strconv.Itoa(codec.MPEGLayer(t.Config))
	case waveID:
		private = wav.G711Description(t.Codec, sound)
	}
	if sound.PreRoll > 0 {
		details = idSeekPreRoll.uint(uint64(sound.PreRoll))
	}
	audio := slices.Concat(idSamplingFrequency.float(float64(sound.Rate)), idChannels.uint(uint64(sound.Channels)))
	if sound.SampleSize > 0 {
		audio = append(audio, idBitDepth.uint(uint64(8*sound.SampleSize/sound.Channels))...)
	}
	return codecID, private, append(details, idAudio.of(audio)...)
}
