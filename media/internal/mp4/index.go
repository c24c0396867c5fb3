package mp4

import (
	"encoding/binary"
	"math"
	"slices"

	gomp4 "github.com/abema/go-mp4"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/fmp4"

	"github.com/dccpmedia/dccpmedia/internal/tick"
)

// movieScale is the time scale of a finished file's durations and edit lists.
const movieScale = 90000

// index collects a track's sample tables as its fragments are written.
type index struct {
	pcmSize            uint32 // of one sample, if the track is PCM
	samples, chunks    uint32
	sizes, keys        []uint32
	durations, offsets []uint32 // pairs of a count and a value
	layout             []uint32 // triples, as in stsc
	positions          []uint32 // pairs: the halves of 64 bits

	// In ticks, on the track's media time line, which starts at the first DTS.
	duration   int64
	start, end int64 // of what is shown
	last       int64 // the time of the last sample to be decoded
	zero       int64 // where PTS zero falls
}

func appendRun(runs []uint32, value uint32) []uint32 {
	if n := len(runs); n > 0 && runs[n-1] == value {
		runs[n-2]++
		return runs
	}
	return append(runs, 1, value)
}

// add records samples that lie together at position in the file.
func (x *index) add(samples []*fmp4.Sample, position int64) {
	x.chunks++
	before := x.duration
	x.positions = append(x.positions, uint32(position>>32), uint32(position))
	for _, s := range samples {
		pts := x.duration + int64(s.PTSOffset)
		x.samples++
		if x.samples == 1 {
			x.start = math.MaxInt64
		}
		x.start, x.end = min(x.start, pts), max(x.end, pts+int64(s.Duration))
		x.duration += int64(s.Duration)
		x.last = pts
		x.sizes = append(x.sizes, uint32(len(s.Payload)))
		x.durations, x.offsets = appendRun(x.durations, s.Duration), appendRun(x.offsets, uint32(s.PTSOffset))
		if !s.IsNonSyncSample {
			x.keys = append(x.keys, x.samples)
		}
	}
	x.layout = append(x.layout, x.chunks, pick(x.pcmSize > 0, uint32(x.duration-before), uint32(len(samples))), 1)
}

// table returns a box of the given first words, then a count of entries of width
// words each, and then those.
func table(kind string, head []uint32, width int, entries []uint32) box {
	b := box{kind: kind}
	for _, word := range slices.Concat(head, []uint32{uint32(len(entries) / width)}, entries) {
		b.body = binary.BigEndian.AppendUint32(b.body, word)
	}
	return b
}

func (x *index) sampleTable(empty box) (box, error) {
	version0, version1 := []uint32{0}, []uint32{1 << 24}
	durations, sizes := table("stts", version0, 2, x.durations), table("stsz", []uint32{0, 0}, 1, x.sizes)
	if x.pcmSize > 0 && x.samples > 0 {
		count := uint32(x.duration)
		durations = table("stts", version0, 2, []uint32{count, 1})
		sizes = table("stsz", []uint32{0, x.pcmSize}, 1, nil)
		binary.BigEndian.PutUint32(sizes.body[8:], count)
	}
	tables := []box{empty.find("stsd"), durations}
	if len(x.offsets) > 2 || len(x.offsets) == 2 && x.offsets[1] != 0 {
		negative := slices.ContainsFunc(x.offsets, func(v uint32) bool { return int32(v) < 0 })
		tables = append(tables, table("ctts", pick(negative, version1, version0), 2, x.offsets))
	}
	if len(x.keys) < int(x.samples) {
		tables = append(tables, table("stss", version0, 1, x.keys))
	}
	tables = append(tables,
		table("stsc", version0, 3, x.layout),
		sizes,
		table("co64", version0, 2, x.positions))
	return parent(empty.kind, tables...), nil
}

// indexedMovie turns the moov box of a fragmented file into that of a progressive one.
func indexedMovie(moov box, tracks []*outTrack) (box, error) {
	moov = parent(moov.kind, slices.DeleteFunc(moov.children(), func(b box) bool { return b.kind == "mvex" })...)
	var longest uint64
	moov, err := editTracks(moov, tracks, func(t *outTrack, trak box) (box, error) {
		trak, duration, err := t.indexedTrack(trak)
		longest = max(longest, duration)
		return trak, err
	})
	if err != nil {
		return moov, err
	}
	return moov.edit(decoded(func(b *gomp4.Mvhd) {
		b.Version = 1
		b.Timescale = movieScale
		b.DurationV1 = longest
	}), "mvhd")
}

func (t *outTrack) indexedTrack(trak box) (_ box, duration uint64, _ error) {
	x := &t.index
	// What comes before PTS zero, such as an audio encoder's priming, is cut.
	first := max(x.start, x.zero+tick.Count(t.Look.Edit.From, t.timescale))
	end := x.end
	// The source's edit ends after its last frame is shown. If frames came after that, as in a loop, it is void.
	if until := x.zero + tick.Count(t.Look.Edit.Until, t.timescale); t.Look.Edit.Until > 0 && x.last < until {
		end = min(end, until)
	}
	delay := uint64(tick.Rescale(first-x.zero, int64(t.timescale), movieScale))
	length := uint64(tick.Rescale(max(end-first, 0), int64(t.timescale), movieScale))
	edits := []gomp4.ElstEntry{{SegmentDurationV1: length, MediaTimeV1: first}}
	if delay > 0 {
		edits = slices.Insert(edits, 0, gomp4.ElstEntry{SegmentDurationV1: delay, MediaTimeV1: -1})
	}

	trak, err := withEdits(trak, edits...)
	if err == nil {
		trak, err = trak.edit(decoded(func(b *gomp4.Tkhd) { b.Version, b.DurationV1 = 1, delay+length }), "tkhd")
	}
	if err == nil {
		setDuration := func(b *gomp4.Mdhd) { b.Version, b.DurationV1 = 1, uint64(x.duration) }
		trak, err = trak.edit(decoded(setDuration), "mdia", "mdhd")
	}
	if err == nil {
		trak, err = trak.edit(x.sampleTable, "mdia", "minf", "stbl")
	}
	return trak, delay + length, err
}
