package mp4

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	gomp4 "github.com/abema/go-mp4"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

// soundKinds has the sample entry that each codec is written with. Those of PCM are QuickTime's, which more
// players know than ISO's.
var soundKinds = map[codec.Codec]string{
	codec.AAC:       "mp4a",
	codec.MPEGAudio: "mp4a",
	codec.Opus:      "Opus",
	codec.MultiOpus: "Opus",
	codec.AC3:       "ac-3",
	codec.EAC3:      "ec-3",
	codec.PCM16:     "twos",
	codec.PCM24:     "in24",
	codec.MuLaw:     "ulaw",
	codec.ALaw:      "alaw",
}

// The object types of an esds box.
const (
	objectAAC        = 0x40
	objectMPEG2AAC   = 0x66 // and the next two
	objectMPEG2Audio = 0x69
	objectMPEG1Audio = 0x6b
)

// soundEntry is the fields of a sample entry for sound.
type soundEntry struct {
	rate           uint32
	channels, bits int
	flags          uint32 // of QuickTime's "lpcm"
	boxes          box
}

func parseSoundEntry(entry box, timescale uint32) (e soundEntry, ok bool) {
	b, be := entry.body, binary.BigEndian
	if len(b) < audioFields[0] {
		return e, false
	}
	version := be.Uint16(b[8:])
	e.channels = int(be.Uint16(b[16:]))
	e.bits = int(be.Uint16(b[18:]))
	e.rate = uint32(be.Uint16(b[24:]))
	if e.rate == 0 || timescale > math.MaxUint16 && e.rate == timescale&math.MaxUint16 { // it did not fit
		e.rate = timescale
	}
	if version == 2 && len(b) >= audioFields[2] {
		e.rate = uint32(math.Float64frombits(be.Uint64(b[32:])))
		e.channels = int(be.Uint32(b[40:]) & 0xffff)
		e.bits = int(be.Uint32(b[48:]) & 0xffff)
		e.flags = be.Uint32(b[52:])
	}
	e.boxes = entry.after(audioFields[version])
	return e, true
}

// find looks for a box in the entry, where QuickTime may have wrapped it in another.
func (e soundEntry) find(kind string) box {
	if b := e.boxes.find(kind); b.body != nil {
		return b
	}
	return e.boxes.find("wave", kind)
}

func describeSound(entry box, timescale uint32) (t container.Track, u codec.Unpacker, err error) {
	e, ok := parseSoundEntry(entry, timescale)
	var c codec.Codec
	config := codec.SoundConfig(e.rate, e.channels)
	switch entry.kind {
	case "mp4a":
		c, config, err = readESDS(e.find("esds"), config)
	case "Opus":
		c = codec.Opus
		config = readDOps(e.boxes)
	case ".mp3", ".mp2", "ms\x00U", "ms\x00P":
		c = codec.MPEGAudio
	case "ac-3":
		c = codec.AC3
	case "ec-3":
		c = codec.EAC3
	case "ulaw":
		c = codec.MuLaw
	case "alaw":
		c = codec.ALaw
	case "twos", "sowt", "in24", "lpcm", "ipcm":
		c, u, err = describePCM(entry.kind, e)
	default:
		return t, u, codec.Unsupported(entry.kind)
	}
	if !ok {
		return t, u, fmt.Errorf("the %s box is damaged", entry.kind)
	}
	if err == nil {
		t, err = container.AudioTrack(c, config)
	}
	return t, u, err
}

func describePCM(kind string, e soundEntry) (c codec.Codec, u codec.Unpacker, err error) {
	const isFloat, isBigEndian, isSigned = 1, 2, 4
	littleEndian := kind == "sowt" || slices.Contains(e.find("enda").body, 1)
	switch format := e.find("pcmC").body; {
	case kind == "in24":
		e.bits = 24
	case kind == "lpcm" && e.flags&(isFloat|isSigned) != isSigned:
		return nil, u, codec.Unsupported("floating-point or unsigned PCM")
	case kind == "lpcm":
		littleEndian = e.flags&isBigEndian == 0
	case kind == "ipcm" && len(format) >= 6: // ISO/IEC 23003-5
		littleEndian = format[4]&1 != 0
		e.bits = int(format[5])
	}
	c, err = codec.LinearPCM(e.bits)
	return c, pick(littleEndian, codec.LittleEndian(c), u), err
}

// readESDS returns AAC with its config, or MPEG audio with the plain one.
func readESDS(b box, plain []byte) (_ codec.Codec, config []byte, _ error) {
	var esds gomp4.Esds
	if err := b.decode(&esds); err != nil {
		return nil, nil, err
	}
	for _, d := range esds.Descriptors {
		if c := d.DecoderConfigDescriptor; c != nil {
			switch kind := c.ObjectTypeIndication; {
			case kind == objectMPEG1Audio || kind == objectMPEG2Audio:
				return codec.MPEGAudio, plain, nil
			case kind != objectAAC && (kind < objectMPEG2AAC || kind > objectMPEG2AAC+2):
				return nil, nil, codec.Unsupported(fmt.Sprintf("mp4a.%02x", kind))
			}
		}
		if d.Tag == gomp4.DecSpecificInfoTag {
			config = d.Data
		}
	}
	return codec.AAC, config, nil
}

// soundEntry returns the track's sample entry.
func (t *outTrack) soundEntry() (box, error) {
	fields := gomp4.AudioSampleEntry{
		SampleEntry:  gomp4.SampleEntry{AnyTypeBox: gomp4.AnyTypeBox{Type: gomp4.BoxTypeMp4a()}, DataReferenceIndex: 1},
		ChannelCount: uint16(t.sound.Channels),
		SampleSize:   uint16(cmp.Or(8*t.sound.SampleSize/t.sound.Channels, 16)),
		SampleRate:   pick(t.sound.Rate <= math.MaxUint16, t.sound.Rate<<16, 0), // the time scale tells a higher one
	}
	entry, err := encode(&fields)
	entry.kind = soundKinds[t.Codec]
	switch t.Codec {
	case codec.AAC:
		entry.body = esdsOf(objectAAC, t.Config).appendTo(entry.body)
	case codec.MPEGAudio:
		const lowestMPEG1Rate = 32000
		object := pick[byte](t.sound.Rate >= lowestMPEG1Rate, objectMPEG1Audio, objectMPEG2Audio)
		entry.body = esdsOf(object, nil).appendTo(entry.body)
	case codec.Opus, codec.MultiOpus:
		entry.body = dOpsOf(t.Config).appendTo(entry.body)
	case codec.AC3:
		entry.body = box{"dac3", codec.AC3Record(t.Codec, t.Config)}.appendTo(entry.body)
	case codec.EAC3:
		entry.body = box{"dec3", codec.AC3Record(t.Codec, t.Config)}.appendTo(entry.body)
	}
	return entry, err
}

// esdsOf returns the descriptors of a stream of sound (ISO/IEC 14496-1 §7.2.6).
func esdsOf(object byte, config []byte) box {
	descriptor := func(tag byte, parts ...[]byte) []byte {
		body := slices.Concat(parts...)
		n := len(body) // seven bits to a byte
		return append([]byte{tag, 0x80 | byte(n>>21), 0x80 | byte(n>>14), 0x80 | byte(n>>7), byte(n) & 0x7f}, body...)
	}
	const audioStream, inMP4 = 0x15, 2
	if config != nil {
		config = descriptor(gomp4.DecSpecificInfoTag, config)
	}
	unknownBitrates := make([]byte, 11)
	decoder := descriptor(gomp4.DecoderConfigDescrTag, []byte{object, audioStream}, unknownBitrates, config)
	stream := descriptor(gomp4.ESDescrTag, make([]byte, 3), decoder, descriptor(gomp4.SLConfigDescrTag, []byte{inMP4}))
	return box{"esds", append(make([]byte, 4), stream...)}
}

const opusSignature = "OpusHead"

func readDOps(boxes box) []byte {
	return append([]byte(opusSignature), swapOpusFields(boxes.find("dOps").body)...)
}

func dOpsOf(config []byte) box {
	return box{"dOps", swapOpusFields(config[len(opusSignature):])}
}

// swapOpusFields converts between a dOps box and the fields of an OpusHead, which
// differ in their version and byte order.
func swapOpusFields(b []byte) []byte {
	b = slices.Clone(b)
	if len(b) >= 10 {
		b[0] ^= 1
		slices.Reverse(b[2:4])
		slices.Reverse(b[4:8])
		slices.Reverse(b[8:10])
	}
	return b
}
