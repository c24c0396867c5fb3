package media

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/mpeg4audio"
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
