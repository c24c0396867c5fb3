// Package codec holds all that is known of each codec, so that the packages above it ask a [Codec] and never
// compare names.
//
// codec.go has the interface, the table and the answers that suit most codecs. Each codec has one file, such as
// vp8.go, which enters it in the table and overrides the answers that differ. The other files hold what several
// codecs share: format.go for RTP payloads, sdp.go for a=rtpmap and a=fmtp, stored.go for what containers need,
// sound.go for sound without a config of its own, and h26x.go for the two codecs that are made of NAL units.
// Packages nal and obu split bitstreams into units.
package codec

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec/nal"
)

// A Codec answers questions about one coding format. It has no state, and values can be compared with ==.
//
// A config is what a decoder needs before the first frame. Each codec's file says what form it has.
type Codec interface {
	// String returns the name that people know the codec by.
	String() string
	// Facts returns the answers that do not depend on a stream. The caller must not change them.
	Facts() *Facts

	// NewFormat returns the RTP payload format for one stream, given its [SDP.Values].
	NewFormat(clockRate uint32, parameters map[string]string) (Format, error)
	// Announce returns what SDP says of a stream with this config.
	Announce(config []byte) (SDP, error)
	// ConfigFrom is the reverse of Announce, given [SDP.Values]. Video may have no config in SDP, since its
	// keyframes carry one.
	ConfigFrom(parameters map[string]string) ([]byte, error)
	// CapLevel returns an answer's a=fmtp value, with a level no higher than the offer allows.
	CapLevel(answer, offer string) string
	// Plays reports whether a player that was given the expected config can play a stream with the actual one.
	Plays(expected, actual []byte) bool

	// NewConfigKeeper returns a keeper for one stream, which starts with config.
	NewConfigKeeper(config []byte) ConfigKeeper
	// Split returns smaller frames that decode to the same as frame, or nil if there are none.
	Split(frame []byte) [][]byte
	// Duration returns how long a frame lasts, or zero if only its container can tell.
	Duration(config, frame []byte) time.Duration

	// Picture describes video, from its config or, for a codec that has none, from a keyframe.
	Picture(config, keyframe []byte) (Picture, error)
	// Sound describes audio. It fails if the config is damaged or [Unsupported].
	Sound(config []byte) (Sound, error)
	// NewUnpacker reads the configuration record that MP4 or Matroska has for a video track.
	NewUnpacker(record []byte) (Unpacker, error)
	// NewPacker returns a packer for a track whose config is in the file's header.
	NewPacker(config []byte) Packer
	// Delimited returns a frame as an encoder writes it, for a container that stores the bitstream so.
	Delimited(frame []byte) ([]byte, error)
}

// The kinds of codec, as SDP spells them.
const (
	Audio = "audio"
	Video = "video"
)

// VideoClock is the clock rate of video in RTP, and in most containers.
const VideoClock = 90000

// Facts are what holds for every stream of a codec.
type Facts struct {
	Name string // as people know it
	Kind string // Audio or Video
	// Rank orders the table, and so the codecs in an offer. The lowest comes first.
	Rank int

	// SDP fits any stream of the codec. Its clock rate is zero if that depends on the stream.
	SDP SDP
	// ClockRates are the rates to offer, in order, if the rate depends on the stream.
	ClockRates []uint32
	// OtherProfiles are the a=fmtp values that a receiver must offer too, to get streams of every profile.
	OtherProfiles []string
	// Essential lists the parameters on which two ends must agree, sorted by name. The rest only describe.
	Essential []Parameter
	// Profile is the parameter that names the profile, if there is one.
	Profile Parameter
	// FragmentSwitch is the parameter that must be 1 before a frame's units may be fragmented, if there is one.
	FragmentSwitch string
	// ChannelsInStream says that a stream tells how many channels it has, so SDP's number need not be agreed.
	ChannelsInStream bool
	// ChannelsFixed says that SDP always has the same number of channels, whatever the stream has.
	ChannelsFixed bool

	// Dispensable says that an output which cannot hold the codec leaves its track out, rather than fail. The first
	// release left out such tracks at the sender, so transfers that worked then still do.
	Dispensable bool

	// InWebRTC says that browsers can send and receive the codec.
	InWebRTC bool
	// WebRTCLacksBFrames says that the codec may have B-frames, which browsers do not play properly.
	WebRTCLacksBFrames bool

	// Syntax is that of the codec's NAL units, or zero if it has none.
	Syntax nal.Syntax
}

// table lists the codecs by rank.
var table []Codec

// register enters a codec in the table. Each codec's own file calls it, so a new codec changes no other file.
func register(c Codec) Codec {
	table = append(table, c)
	slices.SortStableFunc(table, func(a, b Codec) int { return cmp.Compare(a.Facts().Rank, b.Facts().Rank) })
	return c
}

// All returns the codecs by rank.
func All() []Codec { return slices.Clone(table) }

// ByRTPName returns the codec that an a=rtpmap line names. A codec that is not in the table can still be
// negotiated and sent as packets, so it gets a stand-in: one of no kind, with no rules and no payload format.
func ByRTPName(name string) Codec {
	for _, c := range table {
		if strings.EqualFold(c.Facts().SDP.Name, name) {
			return c
		}
	}
	return &unknownCodec{defaults{Facts{Name: name, SDP: SDP{Name: name}}}}
}

// IsVideo tells video from audio.
func IsVideo(c Codec) bool { return c.Facts().Kind == Video }

// IsKeyframe reports whether a frame's own bytes say that decoding can start at it.
func IsKeyframe(c Codec, frame []byte) bool {
	format, err := c.NewFormat(c.Facts().SDP.ClockRate, nil)
	if err != nil {
		return false
	}
	key, _ := format.Inspect(frame)
	return key
}

// Unsupported is the error for a track in a format that it names.
type Unsupported string

func (u Unsupported) Error() string {
	return fmt.Sprintf("its format, %.80q, cannot be carried", string(u))
}

// Unwrap returns errors.ErrUnsupported.
func (Unsupported) Unwrap() error { return errors.ErrUnsupported }

// defaults is part of every codec. Its answers are those of a codec with no config, whose frames are stored
// as they are sent.
type defaults struct{ facts Facts }

func (d *defaults) String() string { return d.facts.Name }
func (d *defaults) Facts() *Facts  { return &d.facts }

func (d *defaults) Announce([]byte) (SDP, error)               { return d.facts.SDP, nil }
func (*defaults) ConfigFrom(map[string]string) ([]byte, error) { return nil, nil }
func (*defaults) CapLevel(answer, _ string) string             { return answer }
func (*defaults) Plays(_, _ []byte) bool                       { return true }

func (*defaults) NewConfigKeeper(config []byte) ConfigKeeper { return fixedConfig(config) }
func (*defaults) Split([]byte) [][]byte                      { return nil }
func (*defaults) Duration(_, _ []byte) time.Duration         { return 0 }

func (d *defaults) Picture(_, _ []byte) (Picture, error) { return Picture{}, Unsupported(d.facts.Name) }
func (d *defaults) Sound([]byte) (Sound, error)          { return Sound{}, Unsupported(d.facts.Name) }
func (*defaults) NewUnpacker([]byte) (Unpacker, error)   { return Unpacker{}, nil }
func (*defaults) NewPacker([]byte) Packer                { return plainPacker{} }
func (*defaults) Delimited(frame []byte) ([]byte, error) { return frame, nil }

// unknownCodec stands in for a codec that is not in the table.
type unknownCodec struct{ defaults }

func (c *unknownCodec) NewFormat(uint32, map[string]string) (Format, error) {
	return nil, fmt.Errorf("%w: %.40q has no frame format here; use RTP packets", errors.ErrUnsupported, c.facts.Name)
}

func (c *unknownCodec) ConfigFrom(map[string]string) ([]byte, error) {
	return nil, Unsupported(c.facts.Name)
}
