package mp4

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	gomp4 "github.com/abema/go-mp4"

	"github.com/dccpmedia/dccpmedia/internal/media"
)

// The size of the fields before the boxes in a sample entry. QuickTime has longer
// versions of the one for sound.
const visualFields = 78

var audioFields = map[uint16]int{0: 28, 1: 44, 2: 64}

// videoEntries are the sample entries for video, with their configuration boxes.
// A codec's first is the one to write, and its second allows parameter sets in frames.
var videoEntries = []struct {
	kind, record string
	codec        media.Codec
}{
	{"avc1", "avcC", media.H264}, {"avc3", "avcC", media.H264}, {"hvc1", "hvcC", media.H265}, {"hev1", "hvcC", media.H265},
	{"vp08", "vpcC", media.VP8}, {"vp09", "vpcC", media.VP9}, {"av01", "av1C", media.AV1},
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
		case described.Codec != t.Codec || !t.Codec.IsVideo() && !bytes.Equal(described.Config, t.Config) || i > math.MaxUint8:
			return media.Unsupported(fmt.Sprintf("%s that changes its settings on the way", t.Codec))
		}
		t.entries = append(t.entries, unpacker)
	}
	if t.entries == nil {
		return media.Unsupported("")
	}
	return nil
}

func describeEntry(entry box) (t media.Track, u media.Unpacker, err error) {
	for _, v := range videoEntries {
		if v.kind == entry.kind {
			u, err = media.NewUnpacker(v.codec, entry.after(visualFields).find(v.record).body)
			return media.Track{Codec: v.codec, Config: u.Config}, u, err
		}
	}
	if entry.kind != "mp4a" && entry.kind != "Opus" {
		return t, u, media.Unsupported(entry.kind)
	}
	if len(entry.body) < audioFields[0] {
		return t, u, fmt.Errorf("the %s box is damaged", entry.kind)
	}
	entry = entry.after(audioFields[binary.BigEndian.Uint16(entry.body[8:])])
	if entry.kind == "Opus" {
		t.Codec, t.Config = media.Opus, append([]byte("OpusHead"), swapOpusFields(entry.find("dOps").body)...)
		_, err = media.ParseOpusHead(t.Config)
	} else {
		t, err = describeAAC(entry)
	}
	return t, u, err
}

// swapOpusFields converts between a dOps box and the fields of an OpusHead, which
// differ in their version and byte order.
func swapOpusFields(b []byte) []byte {
	if b = slices.Clone(b); len(b) >= 10 {
		b[0] ^= 1
		slices.Reverse(b[2:4])
		slices.Reverse(b[4:8])
		slices.Reverse(b[8:10])
	}
	return b
}

func describeAAC(entry box) (media.Track, error) {
	b := entry.find("esds")
	if b.body == nil {
		b = entry.find("wave", "esds")
	}
	var esds gomp4.Esds
	if err := b.decode(&esds); err != nil {
		return media.Track{}, err
	}
	var config []byte
	for _, d := range esds.Descriptors {
		if c := d.DecoderConfigDescriptor; c != nil {
			// MPEG-4 audio, and the three AAC profiles of MPEG-2.
			if kind := c.ObjectTypeIndication; kind != 0x40 && (kind < 0x66 || kind > 0x68) {
				return media.Track{}, media.Unsupported(fmt.Sprintf("mp4a.%02x", kind))
			}
		}
		if d.Tag == gomp4.DecSpecificInfoTag {
			config = d.Data
		}
	}
	return media.AACTrack(config)
}
