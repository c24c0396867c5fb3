package mp4

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	gomp4 "github.com/abema/go-mp4"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mp4/codecs"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

// The size of the fields before the boxes in a sample entry. QuickTime has longer
// versions of the one for sound.
const visualFields = 78

var audioFields = map[uint16]int{0: 28, 1: 44, 2: 64}

// A videoEntry is how MP4 labels a video codec.
type videoEntry struct {
	codec      codec.Codec
	kind       string // of the sample entry
	inBandKind string // of the entry that allows parameter sets in frames, if there is one
	record     string // the kind of its configuration box
	readOnly   bool   // few players take it
}

var videoEntries = []videoEntry{
	{codec: codec.H264, kind: "avc1", inBandKind: "avc3", record: "avcC"},
	{codec: codec.H265, kind: "hvc1", inBandKind: "hev1", record: "hvcC"},
	{codec: codec.VP8, kind: "vp08", record: "vpcC", readOnly: true},
	{codec: codec.VP9, kind: "vp09", record: "vpcC"},
	{codec: codec.AV1, kind: "av01", record: "av1C"},
}

// An audioEntry is how MP4 labels an audio codec, and stores its config.
type audioEntry struct {
	codec codec.Codec
	kind  string // of the sample entry
	// readConfig takes the boxes of a sample entry.
	readConfig func(boxes box) ([]byte, error)
	// outline returns what has mediacommon write a sample entry of this kind.
	outline func(config []byte) (codecs.Codec, error)
	// configBox returns the box for a config, given those that mediacommon wrote.
	configBox func(config []byte, written box) (box, error)
}

var audioEntries = []audioEntry{
	{codec.AAC, "mp4a", readESDS, outlineAAC, mendESDS},
	{codec.Opus, "Opus", readDOps, outlineOpus, dOpsOf},
}

// audioEntryOf returns nil for video.
func audioEntryOf(c codec.Codec) *audioEntry {
	for i := range audioEntries {
		if audioEntries[i].codec == c {
			return &audioEntries[i]
		}
	}
	return nil
}

func writtenCodecs() (all []codec.Codec) {
	for _, v := range videoEntries {
		if !v.readOnly {
			all = append(all, v.codec)
		}
	}
	for _, a := range audioEntries {
		all = append(all, a.codec)
	}
	return all
}

// describe reads the codec from the track's stsd box. Joined files have an entry for each part.
func (t *track) describe(stsd box) error {
	for i, entry := range stsd.after(8).children() {
		described, unpacker, err := describeEntry(entry)
		switch {
		case err != nil:
			return err
		case i == 0:
			t.Track = described
		case !continues(t.Track, described) || i > math.MaxUint8:
			return codec.Unsupported(fmt.Sprintf("%s that changes its settings on the way", t.Codec))
		}
		t.entries = append(t.entries, unpacker)
	}
	if t.entries == nil {
		return codec.Unsupported("")
	}
	return nil
}

// continues reports whether a later part of a track can follow the first. Only video can change its config.
func continues(first, later container.Track) bool {
	return later.Codec == first.Codec && (codec.IsVideo(first.Codec) || bytes.Equal(later.Config, first.Config))
}

func describeEntry(entry box) (t container.Track, u codec.Unpacker, err error) {
	for _, v := range videoEntries {
		if entry.kind == v.kind || entry.kind == v.inBandKind {
			u, err = v.codec.NewUnpacker(entry.after(visualFields).find(v.record).body)
			return container.Track{Codec: v.codec, Config: u.Config}, u, err
		}
	}
	i := slices.IndexFunc(audioEntries, func(a audioEntry) bool { return a.kind == entry.kind })
	if i < 0 {
		return t, u, codec.Unsupported(entry.kind)
	}
	if len(entry.body) < audioFields[0] {
		return t, u, fmt.Errorf("the %s box is damaged", entry.kind)
	}
	version := binary.BigEndian.Uint16(entry.body[8:])
	config, err := audioEntries[i].readConfig(entry.after(audioFields[version]))
	if err != nil {
		return t, u, err
	}
	t, err = container.AudioTrack(audioEntries[i].codec, config)
	return t, u, err
}

const opusSignature = "OpusHead"

func readDOps(boxes box) ([]byte, error) {
	return append([]byte(opusSignature), swapOpusFields(boxes.find("dOps").body)...), nil
}

func dOpsOf(config []byte, _ box) (box, error) {
	return box{"dOps", swapOpusFields(config[len(opusSignature):])}, nil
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

func readESDS(entry box) ([]byte, error) {
	b := entry.find("esds")
	if b.body == nil {
		b = entry.find("wave", "esds")
	}
	var esds gomp4.Esds
	if err := b.decode(&esds); err != nil {
		return nil, err
	}
	var config []byte
	for _, d := range esds.Descriptors {
		if c := d.DecoderConfigDescriptor; c != nil {
			// MPEG-4 audio, and the three AAC profiles of MPEG-2.
			if kind := c.ObjectTypeIndication; kind != 0x40 && (kind < 0x66 || kind > 0x68) {
				return nil, codec.Unsupported(fmt.Sprintf("mp4a.%02x", kind))
			}
		}
		if d.Tag == gomp4.DecSpecificInfoTag {
			config = d.Data
		}
	}
	return config, nil
}
