package mp4

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	gomp4 "github.com/abema/go-mp4"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h264"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/fmp4"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/fmp4/seekablebuffer"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mp4/codecs"

	"github.com/dccpmedia/dccpmedia/internal/media"
)

// describeTracks returns the ftyp box and a moov box without samples or edit lists.
func describeTracks(tracks []*outTrack) (ftyp, moov box, _ error) {
	var header fmp4.Init
	for i, t := range tracks {
		codec, err := t.describe()
		if err != nil {
			return ftyp, moov, fmt.Errorf("track %d: %w", i+1, err)
		}
		header.Tracks = append(header.Tracks, &fmp4.InitTrack{ID: i + 1, TimeScale: t.timescale, Codec: codec})
	}
	var buf seekablebuffer.Buffer
	if err := header.Marshal(&buf); err != nil {
		return ftyp, moov, err
	}
	file := box{body: buf.Bytes()}
	moov, err := editTracks(file.find("moov"), tracks, func(t *outTrack, trak box) (box, error) {
		return trak.edit(t.mendSampleEntry, "mdia", "minf", "stbl", "stsd")
	})
	return file.find("ftyp"), moov, err
}

func (t *outTrack) describe() (codecs.Codec, error) {
	if t.Codec == media.AAC {
		config, err := media.ParseAAC(t.Config)
		config.ChannelConfig = cmp.Or(config.ChannelConfig, 2)
		return &codecs.MPEG4Audio{Config: config.AudioSpecificConfig}, err
	}
	sps, pps := t.parameterSets()
	var parsed h264.SPS
	if err := parsed.Unmarshal(sps); err != nil || pps == nil {
		return nil, fmt.Errorf("its parameter sets are missing or damaged: %w", cmp.Or(err, errors.New("no PPS")))
	}
	const baseline, usualReorder = 66, 2
	if parsed.VUI != nil && parsed.VUI.BitstreamRestriction != nil {
		t.reorder = int(parsed.VUI.BitstreamRestriction.MaxNumReorderFrames)
	} else if parsed.ProfileIdc != baseline {
		t.reorder = usualReorder
	}
	return &codecs.H264{SPS: sps, PPS: pps}, nil
}

// mendSampleEntry puts back the AAC configuration as it came. mediacommon writes
// only the fields that it knows, and loses extensions and channel layouts.
func (t *outTrack) mendSampleEntry(stsd box) (box, error) {
	if t.Codec != media.AAC {
		return stsd, nil
	}
	entry := stsd.after(8).find("mp4a")
	var esds gomp4.Esds
	if err := entry.after(audioFields[0]).find("esds").decode(&esds); err != nil {
		return stsd, err
	}
	i := slices.IndexFunc(esds.Descriptors, func(d gomp4.Descriptor) bool { return d.Tag == gomp4.DecSpecificInfoTag })
	growth := uint32(len(t.Config) - len(esds.Descriptors[i].Data))
	esds.Descriptors[i].Data = t.Config
	for j := range i + 1 { // those before it enclose it
		esds.Descriptors[j].Size += growth
	}
	mended, err := encode(&esds)
	entry.body = mended.appendTo(slices.Clone(entry.body[:audioFields[0]]))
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
	return container(trak.kind, slices.Insert(trak.children(), 1, container("edts", elst))...), err
}
