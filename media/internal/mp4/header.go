package mp4

import (
	"slices"

	gomp4 "github.com/abema/go-mp4"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/fmp4"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/fmp4/seekablebuffer"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mp4/codecs"

	"github.com/dccpmedia/dccpmedia/internal/codec"
)

// describeTracks returns the ftyp box and a moov box without samples or edit lists.
func describeTracks(tracks []*outTrack) (ftyp, moov box, _ error) {
	var header fmp4.Init
	for i, t := range tracks {
		header.Tracks = append(header.Tracks, &fmp4.InitTrack{ID: i + 1, TimeScale: t.timescale, Codec: t.outline()})
	}
	var buf seekablebuffer.Buffer
	if err := header.Marshal(&buf); err != nil {
		return ftyp, moov, err
	}
	file := box{body: buf.Bytes()}
	moov, err := editTracks(file.find("moov"), tracks, func(t *outTrack, trak box) (box, error) {
		trak, err := trak.edit(t.mendSampleEntry, "mdia", "minf", "stbl", "stsd")
		if err != nil {
			return trak, err
		}
		trak, err = trak.edit(decoded(func(b *gomp4.Tkhd) { t.mendTrackHeader(b, tracks) }), "tkhd")
		if err != nil {
			return trak, err
		}
		return withLabel(trak, t.Label)
	})
	return file.find("ftyp"), moov, err
}

// outline returns what has mediacommon write the right boxes around the track's sample entry. These two codecs
// stand in for all, since they need no more than a size. mendSampleEntry replaces them.
func (t *outTrack) outline() codecs.Codec {
	if codec.IsVideo(t.Codec) {
		return &codecs.VP9{Width: t.Picture.Width, Height: t.Picture.Height}
	}
	return &codecs.Opus{ChannelCount: 2}
}

// mendSampleEntry puts in the codec's configuration as it came. mediacommon writes
// only the fields that it knows, and one parameter set of each kind.
func (t *outTrack) mendSampleEntry(stsd box) (_ box, err error) {
	entry := stsd.after(8).children()[0]
	if i := slices.IndexFunc(videoEntries, func(v videoEntry) bool { return v.codec == t.Codec }); i >= 0 {
		v := videoEntries[i]
		entry.kind = pick(t.packer.ConfigInFrames(), v.inBandKind, v.kind)
		boxes := parent("", t.lookBoxes(box{v.record, t.Picture.Record})...)
		entry.body = slices.Concat(entry.body[:visualFields], boxes.body)
	} else {
		entry, err = t.soundEntry()
	}
	return box{stsd.kind, entry.appendTo(slices.Clone(stsd.body[:8]))}, err
}

// editTracks applies change to each trak box of moov.
func editTracks(moov box, tracks []*outTrack, change func(*outTrack, box) (box, error)) (box, error) {
	return moov.edit(func(trak box) (box, error) {
		t := tracks[0]
		tracks = tracks[1:]
		return change(t, trak)
	}, "trak")
}

// withEdits returns trak with an edit list.
func withEdits(trak box, edits ...gomp4.ElstEntry) (box, error) {
	for i := range edits {
		edits[i].MediaRateInteger = 1
	}
	elst, err := encode(&gomp4.Elst{FullBox: gomp4.FullBox{Version: 1}, EntryCount: uint32(len(edits)), Entries: edits})
	return parent(trak.kind, slices.Insert(trak.children(), 1, parent("edts", elst))...), err
}
