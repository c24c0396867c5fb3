package media

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/codec/nal"
	"github.com/dccpmedia/dccpmedia/internal/codec/obu"
)

// This file maps tracks to what SDP says of their payload formats, and back.

// RTPFormat is a payload format, as a=rtpmap and a=fmtp describe it.
type RTPFormat struct {
	Name       string
	ClockRate  uint32
	Channels   int
	Parameters string
}

// RTPName returns the codec's name in a=rtpmap.
func (c Codec) RTPName() string {
	switch c {
	case AAC:
		return "mpeg4-generic"
	case Opus:
		return "opus"
	default:
		return strings.ReplaceAll(string(c), ".", "")
	}
}

// RTPFormat returns the format of any stream of the codec. AAC's has no clock rate.
func (c Codec) RTPFormat() RTPFormat {
	f := RTPFormat{Name: c.RTPName(), ClockRate: VideoClock}
	switch c {
	case H264:
		f.Parameters = "packetization-mode=1"
	case AAC:
		f.ClockRate, f.Channels, f.Parameters = 0, 2, "streamtype=5;profile-level-id=1;mode=AAC-hbr;sizelength=13;indexlength=3;indexdeltalength=3"
	case Opus:
		f.ClockRate, f.Channels = OpusClock, 2 // even for mono: RFC 7587 §7
	}
	return f
}

func (f *RTPFormat) add(name, value string) {
	if value != "" {
		f.Parameters = strings.TrimPrefix(f.Parameters+";"+name+"="+value, ";")
	}
}

// maxSpropBytes keeps a file's parameter sets from swelling the SDP. Keyframes carry them too.
const maxSpropBytes = 4096

func (f *RTPFormat) addSets(name string, sets [][]byte) {
	var encoded []string
	for _, set := range sets {
		encoded = append(encoded, base64.StdEncoding.EncodeToString(set))
	}
	if value := strings.Join(encoded, ","); len(value) <= maxSpropBytes {
		f.add(name, value)
	}
}

var h265Sprops = []string{"sprop-vps", "sprop-sps", "sprop-pps"} // in the order of their types

// RTPFormat returns the track's format.
func (t Track) RTPFormat() (RTPFormat, error) {
	f := t.Codec.RTPFormat()
	switch t.Codec {
	case H264:
		sets := nal.Split(NewConfigKeeper(t).Config())
		if len(sets) > 0 && nal.H264.IsSPS(sets[0]) && len(sets[0]) >= 4 {
			f.add("profile-level-id", hex.EncodeToString(sets[0][1:4]))
		}
		f.addSets("sprop-parameter-sets", sets)
	case H265:
		for i, name := range h265Sprops {
			f.addSets(name, ofType(nal.H265, nal.Split(t.Config), nal.H265VPS+byte(i), 64))
		}
	case AV1:
		units, _ := obu.Split(t.Config)
		if sequence, ok := obu.Sequence(units); ok {
			f.add("profile", strconv.Itoa(int(sequence.Body[0]>>5)))
		}
	case AAC:
		config, err := ParseAAC(t.Config)
		f.ClockRate, f.Channels = config.Rate(), config.Channels()
		f.add("config", hex.EncodeToString(t.Config))
		return f, err
	case Opus:
		head, err := ParseOpusHead(t.Config)
		f.add("sprop-stereo", strconv.Itoa(int(head.Channels)-1))
		// This project's own, for what only files have.
		f.add("x-pre-skip", strconv.Itoa(int(head.PreSkip)))
		if head.Gain != 0 {
			f.add("x-gain", strconv.Itoa(int(head.Gain)))
		}
		return f, err
	}
	return f, nil
}

// Track returns the track that the format carries, or Unsupported.
func (f RTPFormat) Track() (Track, error) {
	i := slices.IndexFunc(Codecs, func(c Codec) bool { return strings.EqualFold(c.RTPName(), f.Name) })
	if i < 0 {
		return Track{}, Unsupported(f.Name)
	}
	t, parameters := Track{Codec: Codecs[i]}, codec.Parameters(f.Parameters)
	switch t.Codec {
	case H264:
		t.Config = appendSprop(nil, parameters["sprop-parameter-sets"])
	case H265:
		for _, name := range h265Sprops {
			t.Config = appendSprop(t.Config, parameters[name])
		}
	case AAC:
		config, err := hex.DecodeString(parameters["config"])
		if err != nil {
			return t, fmt.Errorf("its AAC config parameter: %w", err)
		}
		return AACTrack(config)
	case Opus:
		// Any packet decodes to either number of channels, so stereo loses nothing.
		head := OpusHead{Channels: 2}
		if parameters["sprop-stereo"] == "0" {
			head.Channels = 1
		}
		preSkip, _ := strconv.ParseUint(parameters["x-pre-skip"], 10, 16)
		gain, _ := strconv.ParseInt(parameters["x-gain"], 10, 16)
		head.PreSkip, head.Gain = uint16(preSkip), int16(gain)
		t.Config = head.Bytes()
	}
	return t, nil
}

func appendSprop(config []byte, value string) []byte {
	for set := range strings.SplitSeq(value, ",") {
		// The stream repeats them, so one that is damaged here can be done without.
		if unit, err := base64.StdEncoding.DecodeString(set); err == nil {
			config = nal.Append(config, nal.Split(unit)...)
		}
	}
	return config
}
