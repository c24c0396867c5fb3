package mp4

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	gomp4 "github.com/abema/go-mp4"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/tick"
)

func (r *Reader) readMovie(moov box) error {
	var mvhd gomp4.Mvhd
	if err := moov.find("mvhd").decode(&mvhd); err != nil {
		return err
	}
	chapterTracks := r.noteMovieExtras(moov)
	for i, trak := range moov.all("trak") {
		var tkhd gomp4.Tkhd
		var mdhd gomp4.Mdhd
		headerErr := cmp.Or(trak.find("tkhd").decode(&tkhd), trak.find("mdia", "mdhd").decode(&mdhd))
		t := &track{id: tkhd.TrackID, timescale: mdhd.Timescale}
		err := t.describe(trak.find("mdia", "minf", "stbl", "stsd"))
		if errors.Is(err, errors.ErrUnsupported) {
			if !slices.Contains(chapterTracks, t.id) {
				r.LeaveOut(i+1, err)
			}
			continue
		}
		err = cmp.Or(err, headerErr)
		if err == nil {
			t.Label = labelOf(trak, &tkhd, &mdhd)
			err = r.readTrack(t, trak, &tkhd, mvhd.Timescale)
		}
		if err != nil {
			return fmt.Errorf("track %d: %w", i+1, err)
		}
		r.tracks = append(r.tracks, t)
	}
	r.WarnOfExtras()
	r.fragmented = moov.find("mvex").body != nil
	for _, b := range moov.find("mvex").all("trex") {
		var trex gomp4.Trex
		if err := b.decode(&trex); err != nil {
			return err
		}
		if t := r.track(trex.TrackID); t != nil {
			t.defaults = trex
		}
	}
	return nil
}

func (r *Reader) track(id uint32) *track {
	for _, t := range r.tracks {
		if t.id == id {
			return t
		}
	}
	return nil
}

func (r *Reader) readTrack(t *track, trak box, tkhd *gomp4.Tkhd, movieScale uint32) error {
	var elst gomp4.Elst
	if err := trak.find("edts", "elst").decodeIfPresent(&elst); err != nil {
		return err
	}
	if t.timescale == 0 || movieScale == 0 {
		return errors.New("its time scale is zero")
	}
	t.Orientation = orientationOf(tkhd.Matrix)
	stbl := trak.find("mdia", "minf", "stbl")
	if codec.IsVideo(t.Codec) {
		entry := stbl.find("stsd").after(8).children()[0]
		t.Look.Aspect = cmp.Or(t.Look.Aspect, stretchOf(tkhd, entry))
		r.noteEntryExtras(entry)
	} else {
		t.sound, _ = t.Codec.Sound(t.Config) // describe has checked it
	}
	if err := r.readSampleTable(t, stbl); err != nil {
		return err
	}

	// Empty edits delay the track; the first real one says where its media starts and ends.
	var delay time.Duration
	for i := range elst.Entries {
		length := int64(elst.GetSegmentDuration(i))
		start := elst.GetMediaTime(i)
		if start < 0 {
			delay += tick.Duration(length, movieScale)
			t.shift = delay
			continue
		}
		end := start + tick.Rescale(length, int64(movieScale), int64(t.timescale))
		if i+1 < len(elst.Entries) {
			r.Warn("track %d is sent whole: only the first cut of its edit list applies", t.id)
			end = start
		}
		t.applyEdit(delay, start, end)
		break
	}
	return nil
}

// applyEdit shows the media from start to end after a delay. If they are equal, it has no end.
func (t *track) applyEdit(delay time.Duration, start, end int64) {
	t.shift = delay - tick.Duration(start, t.timescale)
	t.editStart = start
	if end <= start {
		return
	}
	t.cutAt(end)
	if slices.ContainsFunc(t.samples, func(s sample) bool { return s.pts() >= end }) {
		t.Look.Edit.Hides = true
		t.Look.Edit.Until = max(t.time(end), 0)
	}
}

// noteHiddenStart is for when the first samples are known, which may be only in a fragment.
func (t *track) noteHiddenStart() {
	// To cut an audio encoder's priming takes nothing away that anyone would hear.
	const longestPriming = 250 * time.Millisecond
	first := t.editStart - pick(codec.IsVideo(t.Codec), 0, tick.Count(longestPriming, t.timescale))
	if t.editStart > 0 && slices.ContainsFunc(t.samples, func(s sample) bool { return s.pts() < first }) {
		t.Look.Edit.Hides = true
		t.Look.Edit.From = max(t.time(t.editStart), 0)
	}
}

func (s sample) pts() int64 { return s.dts + int64(s.ptsOffset) }

// cutAt drops the last samples, as far as they would be shown at or after end.
func (t *track) cutAt(end int64) {
	for n := len(t.samples); n > 0 && t.samples[n-1].pts() >= end; n-- {
		t.samples = t.samples[:n-1]
	}
}

// runs walks a table of counted values. Past its end it repeats the last.
type runs struct {
	entries int
	entry   func(i int) (count uint32, value int64)

	next  int
	left  uint32
	value int64
}

func (r *runs) take() int64 {
	for r.left == 0 && r.next < r.entries {
		r.left, r.value = r.entry(r.next)
		r.next++
	}
	r.left -= min(r.left, 1)
	return r.value
}

func (r *Reader) readSampleTable(t *track, stbl box) error {
	var (
		stsz gomp4.Stsz
		stsc gomp4.Stsc
		stts gomp4.Stts
		ctts gomp4.Ctts
		stss gomp4.Stss
		stco gomp4.Stco
		co64 gomp4.Co64
	)
	for _, table := range []gomp4.IBox{&stsz, &stsc, &stts, &ctts, &stss, &stco, &co64} {
		if err := stbl.find(table.GetType().String()).decodeIfPresent(table); err != nil {
			return err
		}
	}
	for _, offset := range stco.ChunkOffset {
		co64.ChunkOffset = append(co64.ChunkOffset, uint64(offset))
	}
	durations := runs{entries: len(stts.Entries), entry: func(i int) (uint32, int64) {
		return stts.Entries[i].SampleCount, int64(stts.Entries[i].SampleDelta)
	}}
	ptsOffsets := runs{entries: len(ctts.Entries), entry: func(i int) (uint32, int64) {
		return ctts.Entries[i].SampleCount, ctts.GetSampleOffset(i)
	}}
	allKeys, keys, layout := stbl.find("stss").body == nil, stss.SampleNumber, stsc.Entries

	// QuickTime gives the size of a sample of PCM as one.
	isPlainPCM := t.sound.SampleSize > 0 && stsz.SampleSize > 0 && int64(stsz.SampleSize) <= int64(t.sound.SampleSize)

	t.samples = slices.Grow(t.samples, len(stsz.EntrySize))
	var n uint32 // samples so far
	for chunk := 0; chunk < len(co64.ChunkOffset) && len(layout) > 0; chunk++ {
		for len(layout) > 1 && int64(layout[1].FirstChunk) <= int64(chunk)+1 {
			layout = layout[1:]
		}
		offset := int64(co64.ChunkOffset[chunk])
		count := min(layout[0].SamplesPerChunk, stsz.SampleCount-n)
		if isPlainPCM {
			if err := r.addPCM(t, offset, count); err != nil {
				return err
			}
			n += count
			continue
		}
		for range count {
			s := sample{
				offset:    offset,
				size:      stsz.SampleSize,
				ptsOffset: int32(ptsOffsets.take()),
				key:       allKeys,
				entry:     uint8(layout[0].SampleDescriptionIndex - 1),
			}
			if s.size == 0 {
				s.size = stsz.EntrySize[n]
			}
			for n++; len(keys) > 0 && keys[0] <= n; keys = keys[1:] {
				s.key = true
			}
			if err := r.add(t, s, uint32(durations.take())); err != nil {
				return err
			}
			offset += int64(s.size)
		}
	}
	if n < stsz.SampleCount {
		return fmt.Errorf("its index places %d of its %d samples", n, stsz.SampleCount)
	}
	return nil
}
