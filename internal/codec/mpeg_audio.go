package codec

import (
	"cmp"
	"encoding/binary"
	"slices"
	"strconv"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/tick"
)

// MPEGAudio is MP3 and its forerunners, layers 1 and 2 (ISO/IEC 11172-3 and 13818-3). The detail of its
// [SoundConfig] is the layer.
var MPEGAudio = register(&mpegAudioCodec{plainSound{defaults{Facts{
	Name:             "MPEG audio",
	Kind:             Audio,
	Rank:             90,
	SDP:              SDP{Name: "MPA", ClockRate: VideoClock},
	ChannelsInStream: true,
	Dispensable:      true,
}}}})

type mpegAudioCodec struct{ plainSound }

// MPEGLayer returns the layer in a config of MPEGAudio, or 3 if it has none.
func MPEGLayer(config []byte) int {
	if detail := soundDetail(config); len(detail) > 0 && detail[0] >= 1 && detail[0] <= 2 {
		return int(detail[0])
	}
	return 3
}

// mpegBitrates has kbit/s for the indexes from 1: of MPEG-1's three layers, of layer 1 at the lower sample rates,
// and of the other two layers at those.
var mpegBitrates = [5][14]int{
	{32, 64, 96, 128, 160, 192, 224, 256, 288, 320, 352, 384, 416, 448},
	{32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384},
	{32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320},
	{32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256},
	{8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160},
}

// ParseMPEGAudio reads the four bytes of a frame's header. It fails for a free bitrate, whose frames do not
// say how long they are. mediacommon is not used: it lacks the lowest sample rates, and doubles the size of MP3
// frames at the low ones.
func ParseMPEGAudio(frame []byte) (_ SyncFrame, ok bool) {
	const mpeg1, reserved, mono = 3, 1, 3
	b := Bits{Data: frame}
	sync := b.Read(11)
	version := b.Read(2)
	layer := 4 - int(b.Read(2))
	b.Skip(1)
	bitrateIndex := b.Read(4)
	rateIndex := b.Read(2)
	padding := int(b.Read(1))
	b.Skip(1)
	channels := 2
	if b.Read(2) == mono {
		channels = 1
	}
	if b.Short || sync != 0x7ff || version == reserved || layer == 4 || bitrateIndex%15 == 0 || rateIndex == 3 {
		return SyncFrame{}, false
	}
	halvings := []int{2, 0, 1, 0}[version]
	rate := []int{44100, 48000, 32000}[rateIndex] >> halvings
	row := layer - 1
	samples := 1152
	if version != mpeg1 {
		row = 3 + min(row, 1)
		if layer == 3 {
			samples = 576
		}
	}
	slot := 1 // sizes are rounded down to this many bytes
	if layer == 1 {
		samples = 384
		slot = 4
	}
	slots := samples/8/slot*1000*mpegBitrates[row][bitrateIndex-1]/rate + padding
	config := SoundConfig(uint32(rate), channels, byte(layer))
	return SyncFrame{Size: slots * slot, Samples: int64(samples), Config: config}, true
}

// Announce uses the optional parameters of RFC 3555 §4.1.17. The frames have the last word on them.
func (c *mpegAudioCodec) Announce(config []byte) (SDP, error) {
	sound, err := c.Sound(config)
	s := c.facts.SDP
	s.add("layer", strconv.Itoa(MPEGLayer(config)))
	s.add("samplerate", strconv.Itoa(int(sound.Rate)))
	if sound.Channels == 1 {
		s.add("mode", "single_channel")
	}
	return s, err
}

func (c *mpegAudioCodec) ConfigFrom(parameters map[string]string) ([]byte, error) {
	layer, _ := strconv.ParseUint(parameters["layer"], 10, 2)
	rate, _ := strconv.ParseUint(parameters["samplerate"], 10, 16)
	channels := 2
	if parameters["mode"] == "single_channel" {
		channels = 1
	}
	return SoundConfig(uint32(cmp.Or(rate, 44100)), channels, byte(layer)), nil
}

func (*mpegAudioCodec) NewConfigKeeper(config []byte) ConfigKeeper {
	return &headerKeeper{config, ParseMPEGAudio}
}

func (*mpegAudioCodec) Duration(_, frame []byte) time.Duration {
	return syncDuration(ParseMPEGAudio(frame))
}

func syncDuration(header SyncFrame, ok bool) time.Duration {
	if !ok {
		return 0
	}
	return tick.Duration(header.Samples, binary.BigEndian.Uint32(header.Config))
}

func (*mpegAudioCodec) NewFormat(clockRate uint32, _ map[string]string) (Format, error) {
	return mpegAudioFormat{clockRate: clockRate}, nil
}

// mpegAudioFormat is RFC 2250 §3.5. A payload is whole frames or a fragment of one, after two zero bytes and
// the fragment's offset in two more.
type mpegAudioFormat struct {
	audioFormat
	clockRate uint32
}

const mpegHeaderLen = 4

// Ends ignores the marker, which here begins a talkspurt. Only awaitsMore can tell that a frame goes on.
func (mpegAudioFormat) Ends(bool) bool { return true }

func (mpegAudioFormat) Begins(payload []byte) bool {
	return len(payload) > mpegHeaderLen && binary.BigEndian.Uint16(payload[2:]) == 0
}

func (f mpegAudioFormat) awaitsMore(payloads [][]byte) bool {
	if len(payloads) == 0 || !f.Begins(payloads[0]) {
		return false
	}
	header, _ := ParseMPEGAudio(payloads[0][mpegHeaderLen:])
	missing := header.Size
	for _, p := range payloads {
		missing -= max(len(p)-mpegHeaderLen, 1)
	}
	return missing > 0
}

func (mpegAudioFormat) Packetize(out *Payloads, frame []byte, size int) error {
	if len(frame) == 0 {
		return errEmpty
	}
	offset := 0
	for fragment := range slices.Chunk(frame, size-mpegHeaderLen) {
		out.Add(binary.BigEndian.AppendUint32(nil, uint32(offset&0xffff)), fragment)
		offset += len(fragment)
	}
	return nil
}

func (f mpegAudioFormat) Depacketize(room []Frame, payloads [][]byte) ([]Frame, error) {
	data, err := joinAfter(mpegHeaderLen, payloads)
	if err != nil {
		return nil, err
	}
	if len(payloads) == 0 || !f.Begins(payloads[0]) {
		return nil, errFragments
	}
	frames, err := splitSyncFrames(data, ParseMPEGAudio, f.clockRate)
	if err != nil && len(payloads) == 1 && !f.awaitsMore(payloads) {
		return oneFrame(room, f, data), nil // of a free bitrate or with a tag after it, as a container framed it
	}
	return frames, err
}
