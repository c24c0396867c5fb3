package codec

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h264"

	"github.com/dccpmedia/dccpmedia/internal/codec/nal"
)

// H264 is ITU-T H.264. See h26x.go for the form of its frames and its config.
var H264 = register(&h264Codec{defaults{Facts{
	Name:               "H.264",
	Kind:               Video,
	Rank:               10,
	SDP:                SDP{Name: "H264", ClockRate: VideoClock, Parameters: "packetization-mode=1"},
	Essential:          []Parameter{{Name: "packetization-mode", Default: "0"}, h264Profile}, // RFC 6184 §8.2.2
	Profile:            h264Profile,
	FragmentSwitch:     "packetization-mode",
	InWebRTC:           true,
	WebRTCLacksBFrames: true,
	Syntax:             nal.H264,
}}})

// h264Profile has six hexadecimal digits: two each for the profile, its constraints and the level.
var h264Profile = Parameter{Name: "profile-level-id", Digits: 2}

type h264Codec struct{ defaults }

func (*h264Codec) NewFormat(_ uint32, parameters map[string]string) (Format, error) {
	switch mode := parameters["packetization-mode"]; mode {
	case "", "0", "1":
		return h264Format{singleUnits: mode != "1"}, nil
	default:
		return nil, fmt.Errorf("%w: H.264 packetization-mode %.10q", errors.ErrUnsupported, mode)
	}
}

func (c *h264Codec) Announce(config []byte) (SDP, error) {
	s := c.facts.SDP
	sets := nal.Split(c.NewConfigKeeper(config).Config()) // sorted, so an SPS is first
	if len(sets) > 0 && nal.H264.IsSPS(sets[0]) && len(sets[0]) >= 4 {
		s.add(h264Profile.Name, hex.EncodeToString(sets[0][1:4]))
	}
	s.addSets("sprop-parameter-sets", sets)
	return s, nil
}

func (*h264Codec) ConfigFrom(parameters map[string]string) ([]byte, error) {
	return appendSprop(nil, parameters["sprop-parameter-sets"]), nil
}

// CapLevel allows a higher level only if both ends say so (RFC 6184 §8.2.2).
func (*h264Codec) CapLevel(answer, offer string) string {
	answered, offered := Parameters(answer), Parameters(offer)
	if answered["level-asymmetry-allowed"] == "1" && offered["level-asymmetry-allowed"] == "1" {
		return answer
	}
	ours, theirs := strings.ToLower(answered[h264Profile.Name]), strings.ToLower(offered[h264Profile.Name])
	if len(ours) == 6 && len(theirs) == 6 && ours[4:] > theirs[4:] {
		return withParameter(answer, h264Profile.Name, ours[:4]+theirs[4:])
	}
	return answer
}

func (*h264Codec) NewConfigKeeper(config []byte) ConfigKeeper {
	return newSetKeeper(nal.H264, h264SetID, config)
}

func h264SetID(set []byte) uint32 {
	b := Bits{Data: nal.Unescape(set[1:])}
	if nal.H264.IsSPS(set) {
		b.Skip(24) // the profile, its constraints and the level
	}
	return b.Golomb()
}

func (*h264Codec) Picture(config, _ []byte) (Picture, error) {
	sets := nal.Split(config)
	first, err := firstSPS(nal.H264, sets)
	if err != nil {
		return Picture{}, err
	}
	var sps h264.SPS
	if err := sps.Unmarshal(first); err != nil {
		return Picture{}, fmt.Errorf("the H.264 SPS is damaged: %w", err)
	}
	const usualReorder = 2
	p := Picture{Width: sps.Width(), Height: sps.Height(), Reorder: H264Reorder(&sps, usualReorder)}
	p.Record = avcRecord(&sps, first, sets)
	if v := sps.VUI; v != nil {
		p.Aspect = aspectOfCode(v.AspectRatioIdc, v.SarWidth, v.SarHeight)
		p.Colour = signalledColour(v.VideoSignalTypePresentFlag, v.VideoFullRangeFlag, v.ColourDescriptionPresentFlag,
			v.ColourPrimaries, v.TransferCharacteristics, v.MatrixCoefficients)
	}
	return p.checked()
}

// H264DeclaresReorder reports whether a config says outright that frames are reordered, as B-frames are.
func H264DeclaresReorder(config []byte) bool {
	first, err := firstSPS(nal.H264, nal.Split(config))
	var sps h264.SPS
	return err == nil && sps.Unmarshal(first) == nil && H264Reorder(&sps, 0) > 0
}

// H264Reorder returns how far a stream reorders its frames, or otherwise if it does not say.
func H264Reorder(sps *h264.SPS, otherwise int) int {
	const baseline = 66
	switch {
	case sps.VUI != nil && sps.VUI.BitstreamRestriction != nil:
		return int(min(sps.VUI.BitstreamRestriction.MaxNumReorderFrames, MaxReorder))
	case sps.ProfileIdc == baseline || sps.PicOrderCntType == 2:
		return 0
	default:
		return otherwise
	}
}

// avcRecord returns an AVCDecoderConfigurationRecord (ISO/IEC 14496-15 §5.3.3). first is sps as it came.
func avcRecord(sps *h264.SPS, first []byte, sets [][]byte) []byte {
	const baseline, main, extended = 66, 77, 88
	sequences, pictures := ofType(nal.H264, sets, nal.SPS, 31), ofType(nal.H264, sets, nal.PPS, 255)
	b := appendSized([]byte{1, first[1], first[2], first[3], 0xff, 0xe0 | byte(len(sequences))}, sequences)
	b = appendSized(append(b, byte(len(pictures))), pictures)
	if !slices.Contains([]byte{baseline, main, extended}, sps.ProfileIdc) {
		b = append(b, 0xfc|byte(sps.ChromaFormatIdc))
		b = append(b, 0xf8|byte(sps.BitDepthLumaMinus8), 0xf8|byte(sps.BitDepthChromaMinus8), 0)
	}
	return b
}

// NewUnpacker does not use go-mp4, which refuses a record whose optional tail disagrees with its profile. Real
// files have such records.
func (*h264Codec) NewUnpacker(record []byte) (u Unpacker, _ error) {
	b := &Bits{Data: record}
	b.Skip(38)
	u.lengthSize = int(b.Read(2)) + 1
	u.Config = readSized(nil, b, b.Read(8)&0x1f) // sequence parameter sets
	u.Config = readSized(u.Config, b, b.Read(8)) // picture parameter sets
	if b.Short {
		return u, errors.New("its H.264 configuration is missing or damaged")
	}
	return u, nil
}

func (*h264Codec) NewPacker(config []byte) Packer {
	return &nalPacker{syntax: nal.H264, headerSets: nal.Split(config)}
}

// h264Format is RFC 6184 without interleaving. A frame is an access unit in Annex B form.
type h264Format struct {
	markedFormat
	copyingFormat
	singleUnits bool // packetization-mode=0
}

const (
	stapA = 24
	fuA   = 28

	nriMask = 0x60
)

func (f h264Format) Packetize(out *Payloads, frame []byte, size int) error {
	if isLengthPrefixed(frame) {
		return errLengthPrefixed
	}
	var room usualUnits
	units := slices.DeleteFunc(nal.AppendUnits(room[:0], frame), func(u []byte) bool {
		return nal.Type(u) == 0 || nal.Type(u) >= stapA // RTP has its own meanings for those
	})
	if len(units) == 0 {
		return errEmpty
	}
	if !f.singleUnits {
		return cutUnits(out, nal.H264, units, size)
	}
	for _, unit := range units {
		if len(unit) > size {
			return fmt.Errorf("a NAL unit of %d bytes needs packetization-mode=1", len(unit))
		}
		out.Add(nil, unit)
	}
	return nil
}

// Begins accepts a payload that holds the picture's first slice, or something
// that must come before it.
func (h264Format) Begins(payload []byte) bool {
	if len(payload) > 3 && nal.Type(payload) == stapA {
		payload = payload[3:]
	} else if len(payload) > 2 && nal.Type(payload) == fuA && payload[1]&fuStart != 0 {
		payload = payload[1:]
	}
	return len(payload) > 0 && nal.H264.Leads(payload)
}

// Depacketize does not use gortsplib's decoder, which stops at 50 units and 8 MiB.
func (f h264Format) Depacketize(room []Frame, payloads [][]byte) ([]Frame, error) {
	data := frameBuffer(payloads)
	var inFragments bool
	for _, p := range payloads {
		if len(p) == 0 || nal.Type(p) == fuA && len(p) < 2 {
			return nil, errTruncated
		}
		if continues := nal.Type(p) == fuA && p[1]&fuStart == 0; continues != inFragments {
			return nil, errFragments
		}
		switch t := nal.Type(p); {
		case t == fuA:
			if !inFragments {
				data = nal.Append(data, []byte{p[0]&0xe0 | nal.Type(p[1:])})
			}
			data, inFragments = append(data, p[2:]...), p[1]&fuEnd == 0
		case t == stapA:
			units, err := nal.SplitPrefixed(p[1:], 2)
			if err != nil {
				return nil, err
			}
			data = nal.Append(data, units...)
		case t > stapA && t < 30:
			return nil, fmt.Errorf("packet type %d needs the interleaved mode", t)
		case t > 0 && t < stapA:
			data = nal.Append(data, p)
		}
	}
	if inFragments {
		return nil, errFragments
	}
	return oneFrame(room, f, data), nil
}

func (h264Format) Inspect(frame []byte) (key, disposable bool) {
	var room usualUnits
	units := nal.AppendUnits(room[:0], frame)
	return nal.H264.Key(units), unreferenced(nal.H264, units, func([]byte) bool { return true })
}
