package codec

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/opus"

	"github.com/dccpmedia/dccpmedia/internal/tick"
)

// Opus is RFC 6716. A frame here is an Opus packet, and the config is an [OpusHead].
var Opus = register(&opusCodec{defaults{Facts{
	Name:             "Opus",
	Kind:             Audio,
	Rank:             70,
	SDP:              SDP{Name: "opus", ClockRate: OpusClock, Channels: 2}, // two even for mono (RFC 7587 §7)
	ChannelsInStream: true,
	ChannelsFixed:    true,
	InWebRTC:         true,
}}})

// OversizeWarning is the text for a frame that [WriteInParts] left out, and takes the frame's size. Only Opus
// has no fragments.
const OversizeWarning = "Opus frames as large as %d bytes do not fit a packet and are left out; " +
	"encode at 400 kbit/s or less"

type opusCodec struct{ defaults }

func (*opusCodec) NewFormat(uint32, map[string]string) (Format, error) { return opusFormat{}, nil }

func (c *opusCodec) Announce(config []byte) (SDP, error) {
	head, err := ParseOpusHead(config)
	s := c.facts.SDP
	s.add("sprop-stereo", strconv.Itoa(int(head.Channels)-1))
	head.addFileFields(&s)
	return s, err
}

// addFileFields adds x-pre-skip and x-gain, which are this project's convention for fields that only files have.
func (h OpusHead) addFileFields(s *SDP) {
	s.add("x-pre-skip", strconv.Itoa(int(h.PreSkip)))
	if h.Gain != 0 {
		s.add("x-gain", strconv.Itoa(int(h.Gain)))
	}
}

// opusFileFields is the reverse of addFileFields.
func opusFileFields(parameters map[string]string) OpusHead {
	preSkip, _ := strconv.ParseUint(parameters["x-pre-skip"], 10, 16)
	gain, _ := strconv.ParseInt(parameters["x-gain"], 10, 16)
	return OpusHead{PreSkip: uint16(preSkip), Gain: int16(gain)}
}

func (*opusCodec) ConfigFrom(parameters map[string]string) ([]byte, error) {
	head := opusFileFields(parameters)
	// Any packet decodes to either number of channels, so assuming stereo loses nothing.
	head.Channels = 2
	if parameters["sprop-stereo"] == "0" {
		head.Channels = 1
	}
	return head.Bytes(), nil
}

func (*opusCodec) Duration(_, frame []byte) time.Duration {
	return tick.Duration(OpusSamples(frame), OpusClock)
}

func (*opusCodec) Sound(config []byte) (Sound, error) {
	head, err := ParseOpusHead(config)
	return Sound{
		Rate:     OpusClock,
		Channels: int(head.Channels),
		Delay:    tick.Duration(int64(head.PreSkip), OpusClock),
		PreRoll:  80 * time.Millisecond, // RFC 7845 §4.6
	}, err
}

// OpusClock is the rate at which Opus counts time, whatever it was made from.
const OpusClock = 48000

// OpusHead is the identification header of RFC 7845 §5.1.
type OpusHead struct {
	Channels uint8
	PreSkip  uint16 // samples
	Gain     int16

	// The rest is zero for one stream of mono or stereo.
	Family, Streams, Coupled uint8
	Mapping                  string // for each channel, a byte that says which decoded one it is
}

// Codec returns Opus or MultiOpus.
func (h OpusHead) Codec() Codec {
	if h.Family == 0 {
		return Opus
	}
	return MultiOpus
}

var errOpusHead = errors.New("its Opus header is missing or damaged")

// ParseOpusHead parses a header.
func ParseOpusHead(b []byte) (OpusHead, error) {
	const fixedLen, tableAt, matrixFamily, silent = 19, 21, 3, 255
	if len(b) < fixedLen || string(b[:8]) != "OpusHead" || b[9] == 0 {
		return OpusHead{}, errOpusHead
	}
	h := OpusHead{Channels: b[9]}
	h.PreSkip = binary.LittleEndian.Uint16(b[10:])
	h.Gain = int16(binary.LittleEndian.Uint16(b[16:]))
	family := b[18]
	if h.Channels <= 2 && (family == 0 || len(b) > fixedLen && b[19] == 1) {
		return h, nil
	}
	unsupported := Unsupported(fmt.Sprintf("Opus with %d channels in mapping family %d", h.Channels, family))
	if family == 0 || family == matrixFamily || len(b) < tableAt+int(h.Channels) {
		return OpusHead{}, unsupported
	}
	h.Family = family
	h.Streams = b[19]
	h.Coupled = b[20]
	table := b[tableAt:][:h.Channels]
	h.Mapping = string(table)
	isMissing := func(index byte) bool { return index != silent && int(index) >= int(h.Streams)+int(h.Coupled) }
	if h.Streams == 0 || h.Coupled > h.Streams || slices.ContainsFunc(table, isMissing) {
		return OpusHead{}, unsupported
	}
	return h, nil
}

// Bytes returns the header.
func (h OpusHead) Bytes() []byte {
	b := binary.LittleEndian.AppendUint16(append([]byte("OpusHead\x01"), h.Channels), h.PreSkip)
	b = binary.LittleEndian.AppendUint32(b, OpusClock)
	b = append(binary.LittleEndian.AppendUint16(b, uint16(h.Gain)), h.Family)
	if h.Family == 0 {
		return b
	}
	return append(append(b, h.Streams, h.Coupled), h.Mapping...)
}

// EmptyPacket returns a packet with no data, which a decoder conceals. It lasts as long as one frame of model.
func (h OpusHead) EmptyPacket(model []byte) (packet []byte) {
	toc := model[0] &^ 3
	for range max(h.Streams, 1) - 1 {
		packet = append(packet, toc, 0) // all streams but the last state their length (RFC 6716 Appendix B)
	}
	return append(packet, toc)
}

// OpusSamples returns how long a packet lasts.
func OpusSamples(packet []byte) int64 { return opus.PacketDuration2(packet) }

// Split returns a packet for each frame of one that has several (RFC 6716
// §3.2). They decode to the same sound. It returns nil for any other packet.
func (*opusCodec) Split(packet []byte) (packets [][]byte) {
	const variable, padded, countMask = 0x80, 0x40, 0x3f
	if len(packet) < 2 || packet[0]&3 == 0 {
		return nil
	}
	b := Bits{Data: packet[1:]}
	layout, padding := uint32(2), 0
	switch packet[0] & 3 {
	case 2:
		layout |= variable
	case 3:
		layout = b.Read(8)
	}
	for more := layout&padded != 0; more; {
		n := int(b.Read(8))
		padding, more = padding+min(n, 254), n == 255
	}
	sizes := make([]int, layout&countMask)
	for i := 0; layout&variable != 0 && i < len(sizes)-1; i++ {
		sizes[i] = int(b.Read(8))
		if sizes[i] >= 252 {
			sizes[i] += 4 * int(b.Read(8))
		}
	}
	if b.Short || b.at/8+padding > len(b.Data) {
		return nil
	}
	data := b.Data[b.at/8 : len(b.Data)-padding]
	for i, size := range sizes {
		if layout&variable == 0 || i == len(sizes)-1 {
			size = len(data) / (len(sizes) - i)
		}
		if size > len(data) {
			return nil
		}
		packets, data = append(packets, append([]byte{packet[0] &^ 3}, data[:size]...)), data[size:]
	}
	return packets
}

// opusFormat is RFC 7587: a payload is one Opus packet (§4.2).
type opusFormat struct{ audioFormat }

// Ends ignores the marker, which here begins a talkspurt.
func (opusFormat) Ends(bool) bool { return true }

func (opusFormat) Packetize(out *Payloads, frame []byte, size int) error {
	if len(frame) == 0 {
		return errEmpty
	}
	if len(frame) > size {
		return &indivisibleError{codec: Opus, parts: Opus.Split(frame), size: len(frame), limit: size}
	}
	out.Add(nil, frame)
	return nil
}

func (f opusFormat) Depacketize(room []Frame, payloads [][]byte) ([]Frame, error) {
	if len(payloads) != 1 {
		return nil, errFragments
	}
	return oneFrame(room, f, slices.Clone(payloads[0])), nil
}
