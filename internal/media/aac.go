package media

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/mpeg4audio"

	"github.com/dccpmedia/dccpmedia/internal/tick"
)

// AACConfig is a parsed AudioSpecificConfig.
type AACConfig struct {
	mpeg4audio.AudioSpecificConfig
}

// ParseAAC parses an AudioSpecificConfig.
func ParseAAC(config []byte) (c AACConfig, _ error) {
	if err := c.Unmarshal(config); err != nil {
		return c, fmt.Errorf("AAC configuration %.16x: %w", config, err)
	}
	if c.SampleRate <= 0 {
		return c, errors.New("the AAC configuration has no sample rate")
	}
	return c, nil
}

// Rate returns the sample rate of the decoded sound.
func (c AACConfig) Rate() uint32 { return uint32(cmp.Or(c.ExtensionSampleRate, c.SampleRate)) }

// Channels returns the number of channels, or two where only the frames tell.
func (c AACConfig) Channels() int {
	if c.ChannelConfig == 7 {
		return 8
	}
	return int(cmp.Or(c.ChannelConfig, 2))
}

// FrameTime returns how long n frames last.
func (c AACConfig) FrameTime(n int64) time.Duration {
	if c.FrameLengthFlag {
		return tick.Duration(960*n, uint32(c.SampleRate))
	}
	return tick.Duration(1024*n, uint32(c.SampleRate))
}

// AACTrack returns the track that an AudioSpecificConfig describes, or Unsupported.
func AACTrack(config []byte) (Track, error) {
	if _, err := ParseAAC(config); err != nil {
		return Track{}, Unsupported(fmt.Sprintf("AAC with the configuration %.16x", config))
	}
	return Track{Codec: AAC, Config: config}, nil
}
