package codec

import (
	"fmt"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/tick"
)

// A frame of these is any whole number of samples, with the channels interleaved and the high byte first. The
// config is a [SoundConfig] without detail.
var (
	PCM16 = register(&pcmCodec{plainSoundFacts("16-bit PCM", "L16", 120, 48000, 2), 2, 0})
	PCM24 = register(&pcmCodec{plainSoundFacts("24-bit PCM", "L24", 130, 48000, 2), 3, 0})
	MuLaw = register(&pcmCodec{plainSoundFacts("G.711 mu-law", "PCMU", 140, 8000, 1), 1, 0xff})
	ALaw  = register(&pcmCodec{plainSoundFacts("G.711 A-law", "PCMA", 150, 8000, 1), 1, 0xd5})
)

type pcmCodec struct {
	plainSound
	width   int // the bytes of one channel's sample
	silence byte
}

// LinearPCM returns the codec for signed samples of that many bits.
func LinearPCM(bits int) (Codec, error) {
	switch bits {
	case 16:
		return PCM16, nil
	case 24:
		return PCM24, nil
	default:
		return nil, Unsupported(fmt.Sprintf("%d-bit PCM", bits))
	}
}

// LittleEndian returns the Unpacker for PCM that is stored with the low byte first.
func LittleEndian(c Codec) Unpacker {
	if pcm, ok := c.(*pcmCodec); ok {
		return Unpacker{swapWidth: pcm.width}
	}
	return Unpacker{}
}

func (c *pcmCodec) Sound(config []byte) (Sound, error) {
	s, err := c.plainSound.Sound(config)
	s.SampleSize = c.width * s.Channels
	s.Silence = c.silence
	return s, err
}

func (*pcmCodec) Plays(expected, actual []byte) bool { return slices.Equal(expected, actual) }

func (c *pcmCodec) Duration(config, frame []byte) time.Duration {
	s, err := c.Sound(config)
	if err != nil {
		return 0
	}
	return tick.Duration(int64(len(frame)/s.SampleSize), s.Rate)
}

func (c *pcmCodec) NewFormat(clockRate uint32, parameters map[string]string) (Format, error) {
	config := SoundConfig(clockRate, channelsIn(parameters))
	s, err := c.Sound(config)
	return pcmFormat{codec: c, config: config, sampleSize: s.SampleSize}, err
}

// pcmFormat is RFC 3551 §4.5.11 and §4.5.14, and RFC 3190 §4: a payload is samples and nothing else.
type pcmFormat struct {
	audioFormat
	codec      Codec
	config     []byte
	sampleSize int // of all the channels
}

// Ends ignores the marker, which here begins a talkspurt.
func (pcmFormat) Ends(bool) bool { return true }

// Packetize cannot cut a frame itself, since each packet needs a timestamp of its own.
func (f pcmFormat) Packetize(out *Payloads, frame []byte, size int) error {
	switch {
	case len(frame) == 0:
		return errEmpty
	case len(frame)%f.sampleSize != 0:
		return fmt.Errorf("a frame of %d bytes does not hold whole samples of %d", len(frame), f.sampleSize)
	case len(frame) <= size:
		out.Add(nil, frame)
		return nil
	}
	err := &indivisibleError{codec: f.codec, config: f.config, size: len(frame), limit: size}
	if fit := size / f.sampleSize; fit > 0 {
		samples := len(frame) / f.sampleSize
		packets := (samples + fit - 1) / fit
		evenShare := (samples + packets - 1) / packets
		err.parts = slices.Collect(slices.Chunk(frame, evenShare*f.sampleSize))
	}
	return err
}

func (f pcmFormat) Depacketize(room []Frame, payloads [][]byte) ([]Frame, error) {
	if len(payloads) != 1 || len(payloads[0])%f.sampleSize != 0 {
		return nil, errFragments
	}
	return oneFrame(room, f, slices.Clone(payloads[0])), nil
}
