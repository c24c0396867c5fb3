package codec

import (
	"errors"
	"slices"
	"strconv"
	"strings"
)

// MultiOpus is Opus with several streams in each packet, as surround sound needs. RFC 7587 has no room for it, so
// it has the name and the parameters that browsers use. Its config is an [OpusHead].
var MultiOpus = register(&multiOpusCodec{opusCodec{defaults{Facts{
	Name: "multichannel Opus",
	Kind: Audio,
	Rank: 80,
	SDP: SDP{
		Name:       "multiopus",
		ClockRate:  OpusClock,
		Channels:   6,
		Parameters: "channel_mapping=0,4,1,2,3,5;num_streams=4;coupled_streams=2",
	},
	ChannelsInStream: true,
	Dispensable:      true,
}}}})

type multiOpusCodec struct{ opusCodec }

// surroundFamily is the channel mapping family for up to eight loudspeakers (RFC 7845 §5.1.1.2).
const surroundFamily = 1

// SurroundOpus returns the header that encoders make for three to eight loudspeakers.
func SurroundOpus(channels uint8) (_ OpusHead, ok bool) {
	layouts := map[uint8]OpusHead{
		3: {Streams: 2, Coupled: 1, Mapping: "\x00\x02\x01"},
		4: {Streams: 2, Coupled: 2, Mapping: "\x00\x01\x02\x03"},
		5: {Streams: 3, Coupled: 2, Mapping: "\x00\x04\x01\x02\x03"},
		6: {Streams: 4, Coupled: 2, Mapping: "\x00\x04\x01\x02\x03\x05"},
		7: {Streams: 4, Coupled: 3, Mapping: "\x00\x04\x01\x02\x03\x05\x06"},
		8: {Streams: 5, Coupled: 3, Mapping: "\x00\x06\x01\x02\x03\x04\x05\x07"},
	}
	head, ok := layouts[channels]
	head.Channels = channels
	head.Family = surroundFamily
	return head, ok
}

// Announce adds x-family, by this project's convention, for channels that are not loudspeakers.
func (c *multiOpusCodec) Announce(config []byte) (SDP, error) {
	head, err := ParseOpusHead(config)
	var mapping []string
	for _, index := range []byte(head.Mapping) {
		mapping = append(mapping, strconv.Itoa(int(index)))
	}
	s := SDP{Name: c.facts.SDP.Name, ClockRate: OpusClock, Channels: int(head.Channels)}
	s.add("channel_mapping", strings.Join(mapping, ","))
	s.add("num_streams", strconv.Itoa(int(head.Streams)))
	s.add("coupled_streams", strconv.Itoa(int(head.Coupled)))
	if head.Family != surroundFamily {
		s.add("x-family", strconv.Itoa(int(head.Family)))
	}
	head.addFileFields(&s)
	return s, err
}

func (*multiOpusCodec) ConfigFrom(parameters map[string]string) ([]byte, error) {
	var damaged bool
	number := func(text string) uint8 {
		n, err := strconv.ParseUint(strings.TrimSpace(text), 10, 8)
		damaged = damaged || err != nil
		return uint8(n)
	}
	head := opusFileFields(parameters)
	head.Streams = number(parameters["num_streams"])
	head.Coupled = number(parameters["coupled_streams"])
	head.Family = surroundFamily
	if family := parameters["x-family"]; family != "" {
		head.Family = number(family)
	}
	var mapping []byte
	for index := range strings.SplitSeq(parameters["channel_mapping"], ",") {
		mapping = append(mapping, number(index))
	}
	head.Mapping = string(mapping)
	head.Channels = uint8(len(mapping))
	if parsed, err := ParseOpusHead(head.Bytes()); damaged || err != nil || parsed != head {
		return nil, errors.New("its multiopus parameters are missing or damaged")
	}
	return head.Bytes(), nil
}

func (*multiOpusCodec) Plays(expected, actual []byte) bool {
	a, _ := ParseOpusHead(expected)
	b, _ := ParseOpusHead(actual)
	return a.Streams == b.Streams && a.Coupled == b.Coupled && a.Mapping == b.Mapping
}

// Split has no smaller frames to offer: every stream of a packet would have to be cut alike.
func (*multiOpusCodec) Split([]byte) [][]byte { return nil }

func (*multiOpusCodec) NewFormat(uint32, map[string]string) (Format, error) {
	return multiOpusFormat{}, nil
}

// multiOpusFormat has one packet in a payload, as RFC 7587 does. But at ordinary bitrates some packets of surround
// sound are too large for that. By this project's convention such a one goes in fragments, each after:
//
//	0xff 0x00   the packet's size (3)   the fragment's offset (3)
//
// The first two bytes claim zero frames, which no packet may (RFC 6716 §3.4). So a receiver that does not know the
// convention discards the fragments, and is no worse off than if the packet had been left out.
type multiOpusFormat struct{ opusFormat }

const (
	opusFragmentMark      = 0xff00
	opusFragmentHeaderLen = 8
)

// parseOpusFragment reads a fragment's header. Any other payload counts as the only fragment of its packet.
func parseOpusFragment(payload []byte) (size, offset int, data []byte) {
	b := Bits{Data: payload}
	if len(payload) <= opusFragmentHeaderLen || b.Read(16) != opusFragmentMark {
		return len(payload), 0, payload
	}
	return int(b.Read(24)), int(b.Read(24)), payload[opusFragmentHeaderLen:]
}

func (multiOpusFormat) Packetize(out *Payloads, frame []byte, size int) error {
	if len(frame) == 0 {
		return errEmpty
	}
	if len(frame) <= size {
		out.Add(nil, frame)
		return nil
	}
	offset := 0
	for fragment := range slices.Chunk(frame, size-opusFragmentHeaderLen) {
		var header BitWriter
		header.Write(opusFragmentMark, 16)
		header.Write(uint32(len(frame)), 24)
		header.Write(uint32(offset), 24)
		out.Add(header.Data, fragment)
		offset += len(fragment)
	}
	return nil
}

func (multiOpusFormat) awaitsMore(payloads [][]byte) bool {
	if len(payloads) == 0 {
		return false
	}
	size, offset, data := parseOpusFragment(payloads[len(payloads)-1])
	return offset+len(data) < size
}

func (f multiOpusFormat) Depacketize(room []Frame, payloads [][]byte) ([]Frame, error) {
	var packet []byte
	for _, p := range payloads {
		_, offset, data := parseOpusFragment(p)
		if offset != len(packet) {
			return nil, errFragments
		}
		packet = append(packet, data...)
	}
	if f.awaitsMore(payloads) {
		return nil, errFragments
	}
	return oneFrame(room, f, packet), nil
}
