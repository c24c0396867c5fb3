package mp4

import (
	"cmp"
	"slices"

	gomp4 "github.com/abema/go-mp4"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/fmp4"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/fmp4/seekablebuffer"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mp4/codecs"

	"github.com/dccpmedia/dccpmedia/internal/media"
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
func outlineOf(t media.Track) (uint32, codecs.Codec, error) {
	switch t.Codec {
	case media.AAC:
		config, err := media.ParseAAC(t.Config)
		config.ChannelConfig = cmp.Or(config.ChannelConfig, 2)
		return config.Rate(), &codecs.MPEG4Audio{Config: config.AudioSpecificConfig}, err
	case media.Opus:
		head, err := media.ParseOpusHead(t.Config)
		return media.OpusClock, &codecs.Opus{ChannelCount: int(head.Channels)}, err
	default: // for VP9 it needs no more than the size
		return media.VideoClock, &codecs.VP9{Width: t.Picture.Width, Height: t.Picture.Height}, nil
	}
}

// mendSampleEntry puts in the codec's configuration as it came. mediacommon writes
// only the fields that it knows, and one parameter set of each kind.
func (t *outTrack) mendSampleEntry(stsd box) (_ box, err error) {
	entry := stsd.after(8).children()[0]
	var config box
	fields := audioFields[0]
	switch t.Codec {
	case media.AAC:
		config, err = t.mendESDS(entry.after(fields).find("esds"))
	case media.Opus:
		config = box{"dOps", swapOpusFields(t.Config[len("OpusHead"):])}
	default:
		fields = visualFields
		for _, v := range videoEntries {
			if v.codec == t.Codec && (config.body == nil || t.packer.InBand) {
				entry.kind, config = v.kind, box{v.record, t.Picture.Record}
			}
		}
	}
	entry.body = config.appendTo(slices.Clone(entry.body[:fields]))
	return box{stsd.kind, entry.appendTo(slices.Clone(stsd.body[:8]))}, err
}

func (t *outTrack) mendESDS(b box) (box, error) {
	var esds gomp4.Esds
	if err := b.decode(&esds); err != nil {
		return b, err
	}
	i := slices.IndexFunc(esds.Descriptors, func(d gomp4.Descriptor) bool { return d.Tag == gomp4.DecSpecificInfoTag })
	growth := uint32(len(t.Config) - len(esds.Descriptors[i].Data))
	esds.Descriptors[i].Data = t.Config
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
	return container(trak.kind, slices.Insert(trak.children(), 1, container("edts", elst))...), err
}
