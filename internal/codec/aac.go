package codec

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/mpeg4audio"

	"github.com/dccpmedia/dccpmedia/internal/tick"
)

// AAC has its AudioSpecificConfig as its config. Its clock rate is its sample rate.
var AAC = register(&aacCodec{defaults{Facts{
	Name: "AAC",
	Kind: Audio,
	Rank: 60,
	SDP: SDP{
		Name:       "mpeg4-generic",
		Channels:   2,
		Parameters: "streamtype=5;profile-level-id=1;mode=AAC-hbr;sizelength=13;indexlength=3;indexdeltalength=3",
	},
	ClockRates:       []uint32{48000, 44100, 96000, 88200, 64000, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350},
	Essential:        []Parameter{{Name: "mode"}},
	ChannelsInStream: true,
}}})

type aacCodec struct{ defaults }

func (c *aacCodec) NewFormat(clockRate uint32, parameters map[string]string) (Format, error) {
	mode := cmp.Or(parameters["mode"], "AAC-hbr")
	if !strings.EqualFold(mode, "AAC-hbr") || parameters["maxdisplacement"] != "" {
		return nil, fmt.Errorf("%w: of mpeg4-generic, only mode=AAC-hbr without interleaving", errors.ErrUnsupported)
	}
	if ticks, err := strconv.ParseUint(parameters["constantduration"], 10, 31); err == nil {
		return aacFormat{duration: int64(ticks)}, nil
	}
	format := aacFormat{duration: aacFrameSamples}
	config, _ := c.ConfigFrom(parameters) // packets can be cut and joined without one
	if parsed, err := ParseAAC(config); err == nil {
		format.duration = parsed.frameSamples() * int64(clockRate) / int64(parsed.SampleRate)
	}
	return format, nil
}

func (c *aacCodec) Announce(config []byte) (SDP, error) {
	parsed, err := ParseAAC(config)
	s := c.facts.SDP
	s.ClockRate = parsed.rate()
	s.Channels = parsed.channels()
	s.add("config", hex.EncodeToString(config))
	return s, err
}

func (c *aacCodec) ConfigFrom(parameters map[string]string) ([]byte, error) {
	config, err := hex.DecodeString(parameters["config"])
	if err != nil {
		return nil, fmt.Errorf("its AAC config parameter: %w", err)
	}
	if _, err := c.Sound(config); err != nil {
		return nil, err
	}
	return config, nil
}

// Plays compares the object type, the sample rate and the channels. A player has them only from the SDP.
func (*aacCodec) Plays(expected, actual []byte) bool {
	return bytes.HasPrefix(actual, expected[:min(len(expected), 2)])
}

func (*aacCodec) Duration(config, frame []byte) time.Duration {
	if own, _ := CutADTS(frame); own != nil {
		config = own
	}
	parsed, err := ParseAAC(config)
	if err != nil {
		return 0
	}
	return tick.Duration(parsed.frameSamples(), uint32(parsed.SampleRate))
}

func (*aacCodec) Sound(config []byte) (Sound, error) {
	parsed, err := ParseAAC(config)
	if err != nil {
		return Sound{}, Unsupported(fmt.Sprintf("AAC with the configuration %.16x", config))
	}
	return Sound{Rate: parsed.rate(), Channels: parsed.channels()}, nil
}

// AACConfig is a parsed AudioSpecificConfig.
type AACConfig struct {
	mpeg4audio.AudioSpecificConfig
	// Layout is the config's program config element in the form that may begin a frame, or nil.
	Layout         []byte
	layoutChannels int
}

// ParseAAC parses an AudioSpecificConfig.
func ParseAAC(config []byte) (c AACConfig, _ error) {
	if err := c.Unmarshal(config); err != nil {
		return c, fmt.Errorf("AAC configuration %.16x: %w", config, err)
	}
	if c.SampleRate <= 0 {
		return c, errors.New("the AAC configuration has no sample rate")
	}
	if c.ChannelConfig == 0 {
		c.readLayout(config)
	}
	return c, nil
}

// rate returns the sample rate of the decoded sound.
func (c AACConfig) rate() uint32 { return uint32(cmp.Or(c.ExtensionSampleRate, c.SampleRate)) }

// channels returns the number of channels, or two where only the frames tell.
func (c AACConfig) channels() int {
	if c.ChannelConfig == 7 {
		return 8
	}
	return cmp.Or(int(c.ChannelConfig), c.layoutChannels, 2)
}

// aacFrameSamples is the usual length of a frame.
const aacFrameSamples = 1024

func (c AACConfig) frameSamples() int64 {
	if c.FrameLengthFlag {
		return 960
	}
	return aacFrameSamples
}

// AACLowComplexity returns the config of AAC-LC. Channel configurations 1 to 6 have that many channels, and 7
// has eight.
func AACLowComplexity(sampleRate int, channelConfig uint8) ([]byte, error) {
	return mpeg4audio.AudioSpecificConfig{
		Type:          mpeg4audio.ObjectTypeAACLC,
		SampleRate:    sampleRate,
		ChannelConfig: channelConfig,
	}.Marshal()
}

// aacFormat is the AAC-hbr mode of RFC 3640 (§3.3.6) without interleaving. A frame is
// one raw access unit. A payload is:
//
//	bits of AU-headers (2)   for each unit, size:13 index:3   the units
//
// gortsplib is not used, because in a fragment it writes and expects the
// fragment's size, where §3.2.1.1 wants the whole unit's.
type aacFormat struct {
	markedFormat
	audioFormat
	duration int64 // of a unit, in ticks
}

const maxAACFrame = 1<<13 - 1

func (aacFormat) Packetize(out *Payloads, frame []byte, size int) error {
	if len(frame) == 0 {
		return errEmpty
	}
	if len(frame) > maxAACFrame {
		return fmt.Errorf("an AAC frame of %d bytes is over the format's limit of %d", len(frame), maxAACFrame)
	}
	header := binary.BigEndian.AppendUint16([]byte{0, 16}, uint16(len(frame)<<3))
	for fragment := range slices.Chunk(frame, size-len(header)) {
		out.Add(header, fragment)
	}
	return nil
}

func (f aacFormat) Depacketize(_ []Frame, payloads [][]byte) (frames []Frame, _ error) {
	var headers, data []byte
	for _, p := range payloads {
		if len(p) < 2 || len(p) < 2+int(binary.BigEndian.Uint16(p))/8 {
			return nil, errTruncated
		}
		n := int(binary.BigEndian.Uint16(p)) / 8
		headers, data = p[2:][:n], append(data, p[2+n:]...)
	}
	for ; len(headers) >= 2; headers = headers[2:] {
		size := int(binary.BigEndian.Uint16(headers) >> 3)
		if size == 0 || size > len(data) || headers[1]&7 != 0 {
			return nil, errFragments
		}
		frames = append(frames, Frame{Data: data[:size:size], Offset: int64(len(frames)) * f.duration, Key: true})
		data = data[size:]
	}
	if len(data) > 0 {
		return nil, errFragments
	}
	return frames, nil
}
