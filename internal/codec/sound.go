package codec

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
)

// This file has what the kinds of sound share that have no config of their own: PCM, MPEG audio and AC-3.

// The limits on such sound.
const (
	maxSampleRate = 768000
	maxChannels   = 64
)

// SoundConfig returns the config of such a codec. Each codec's file says what its detail is; it may be left out.
func SoundConfig(rate uint32, channels int, detail ...byte) []byte {
	config := binary.BigEndian.AppendUint32(nil, rate)
	return append(append(config, byte(min(max(channels, 0), 255))), detail...)
}

const soundConfigLen = 5

// soundDetail returns the detail of a SoundConfig.
func soundDetail(config []byte) []byte { return config[min(len(config), soundConfigLen):] }

// plainSound is part of each codec whose config is a SoundConfig.
type plainSound struct{ defaults }

// plainSoundFacts returns the facts of a codec whose clock rate is its sample rate.
func plainSoundFacts(name, rtpName string, rank int, usualRate uint32, usualChannels int) plainSound {
	s := SDP{Name: rtpName, ClockRate: usualRate, Channels: usualChannels, Parameters: anyRate + "=1"}
	return plainSound{defaults{Facts{Name: name, Kind: Audio, Rank: rank, SDP: s, Dispensable: true}}}
}

func (c *plainSound) Sound(config []byte) (Sound, error) {
	if len(config) < soundConfigLen {
		return Sound{}, fmt.Errorf("its %s configuration is missing", c)
	}
	s := Sound{Rate: binary.BigEndian.Uint32(config), Channels: int(config[4])}
	if s.Rate == 0 || s.Rate > maxSampleRate || s.Channels == 0 || s.Channels > maxChannels {
		return s, Unsupported(fmt.Sprintf("%s with %d channels at %d Hz", c, s.Channels, s.Rate))
	}
	return s, nil
}

func (c *plainSound) Announce(config []byte) (SDP, error) {
	sound, err := c.Sound(config)
	return SDP{Name: c.facts.SDP.Name, ClockRate: sound.Rate, Channels: sound.Channels}, err
}

func (c *plainSound) ConfigFrom(parameters map[string]string) ([]byte, error) {
	rate, _ := strconv.ParseUint(parameters[rateParameter], 10, 32)
	config := SoundConfig(uint32(rate), channelsIn(parameters))
	_, err := c.Sound(config)
	return config, err
}

// channelsIn returns the number of channels among the values of [SDP.Values]. SDP may leave out one.
func channelsIn(parameters map[string]string) int {
	channels, _ := strconv.ParseUint(parameters[channelsParameter], 10, 8)
	return int(cmp.Or(channels, 1))
}

// A SyncFrame is what the header says of a frame of sound that begins with a sync word.
type SyncFrame struct {
	Size    int // in bytes, with the header
	Samples int64
	Config  []byte
}

// headerKeeper is the ConfigKeeper of a codec whose frames each describe themselves.
type headerKeeper struct {
	config []byte
	parse  func([]byte) (SyncFrame, bool)
}

func (k *headerKeeper) Config() []byte { return k.config }

func (k *headerKeeper) Complete(frame []byte, _ bool) []byte {
	if header, ok := k.parse(frame); ok {
		k.config = header.Config
	}
	return frame
}

// splitSyncFrames returns the frames that fill data, timed on a clock of the given rate.
func splitSyncFrames(data []byte, parse func([]byte) (SyncFrame, bool), clockRate uint32) (frames []Frame, _ error) {
	var samples int64
	for len(data) > 0 {
		header, ok := parse(data)
		if !ok || header.Size > len(data) {
			return nil, errFragments
		}
		offset := samples * int64(clockRate) / int64(binary.BigEndian.Uint32(header.Config))
		frames = append(frames, Frame{Data: slices.Clip(data[:header.Size]), Offset: offset, Key: true})
		samples += header.Samples
		data = data[header.Size:]
	}
	return frames, nil
}

// joinAfter returns the payloads as one, without the header of each.
func joinAfter(headerLen int, payloads [][]byte) (data []byte, _ error) {
	for _, p := range payloads {
		if len(p) <= headerLen {
			return nil, errTruncated
		}
		data = append(data, p[headerLen:]...)
	}
	return data, nil
}
