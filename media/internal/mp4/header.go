package mp4

import (
	"cmp"
	"slices"

	gomp4 "github.com/abema/go-mp4"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/fmp4"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/fmp4/seekablebuffer"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mp4/codecs"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

// describeTracks returns the ftyp box and a moov box without samples or edit lists.
func describeTracks(tracks []*outTrack) (ftyp, moov box, _ error) {
	var header fmp4.Init
	for i, t := range tracks {
		header.Tracks = append(header.Tracks, &fmp4.InitTrack{ID: i + 1, TimeScale: t.timescale, Codec: t.outline})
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
		return trak.edit(decoded(func(b *gomp4.Tkhd) { b.Matrix = matrixOf(t.Orientation, t.Picture) }), "tkhd")
	})
	return file.find("ftyp"), moov, err
}

// outlineOf returns the time scale of a track, and what has mediacommon write the
// right boxes around its sample entry.
func outlineOf(t container.Track) (uint32, codecs.Codec, error) {
	audio := audioEntryOf(t.Codec)
	if audio == nil {
		// VP9 stands in for any video, since it needs no more than the size. mendSampleEntry replaces it.
		return codec.VideoClock, &codecs.VP9{Width: t.Picture.Width, Height: t.Picture.Height}, nil
	}
	sound, err := t.Codec.Sound(t.Config)
	if err != nil {
		return 0, nil, err
	}
	outline, err := audio.outline(t.Config)
	return sound.Rate, outline, err
}

func outlineAAC(config []byte) (codecs.Codec, error) {
	parsed, err := codec.ParseAAC(config)
	parsed.ChannelConfig = cmp.Or(parsed.ChannelConfig, 2)
	return &codecs.MPEG4Audio{Config: parsed.AudioSpecificConfig}, err
}

func outlineOpus(config []byte) (codecs.Codec, error) {
	head, err := codec.ParseOpusHead(config)
	return &codecs.Opus{ChannelCount: int(head.Channels)}, err
}

// mendSampleEntry puts in the codec's configuration as it came. mediacommon writes
// only the fields that it knows, and one parameter set of each kind.
func (t *outTrack) mendSampleEntry(stsd box) (_ box, err error) {
	entry := stsd.after(8).children()[0]
	var config box
	fields := audioFields[0]
	if audio := audioEntryOf(t.Codec); audio != nil {
		config, err = audio.configBox(t.Config, entry.after(fields))
	} else {
		v := videoEntries[slices.IndexFunc(videoEntries, func(v videoEntry) bool { return v.codec == t.Codec })]
		fields = visualFields
		entry.kind = pick(t.packer.ConfigInFrames(), v.inBandKind, v.kind)
		config = box{v.record, t.Picture.Record}
	}
	entry.body = config.appendTo(slices.Clone(entry.body[:fields]))
	return box{stsd.kind, entry.appendTo(slices.Clone(stsd.body[:8]))}, err
}

func mendESDS(config []byte, written box) (box, error) {
	b := written.find("esds")
	var esds gomp4.Esds
	if err := b.decode(&esds); err != nil {
		return b, err
	}
	i := slices.IndexFunc(esds.Descriptors, func(d gomp4.Descriptor) bool { return d.Tag == gomp4.DecSpecificInfoTag })
	growth := uint32(len(config) - len(esds.Descriptors[i].Data))
	esds.Descriptors[i].Data = config
	for j := range i + 1 { // those before it enclose it
		esds.Descriptors[j].Size += growth
	}
	return encode(&esds)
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
