package mp4

import (
	"bytes"
	"fmt"
	"maps"
	"math"
	"slices"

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

func writtenCodecs() (all []codec.Codec) {
	for _, v := range videoEntries {
		if !v.readOnly {
			all = append(all, v.codec)
		}
	}
	return slices.AppendSeq(all, maps.Keys(soundKinds))
}

// describe reads the codec from the track's stsd box. Joined files have an entry for each part.
func (t *track) describe(stsd box) error {
	for i, entry := range stsd.after(8).children() {
		described, unpacker, err := describeEntry(entry, t.timescale)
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

func describeEntry(entry box, timescale uint32) (t container.Track, u codec.Unpacker, err error) {
	for _, v := range videoEntries {
		if entry.kind == v.kind || entry.kind == v.inBandKind {
			u, err = v.codec.NewUnpacker(entry.after(visualFields).find(v.record).body)
			return container.Track{Codec: v.codec, Config: u.Config, Look: lookOf(entry)}, u, err
		}
	}
	return describeSound(entry, timescale)
}
