package mp4

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	gomp4 "github.com/abema/go-mp4"

	"github.com/dccpmedia/dccpmedia/internal/tick"
)

func (r *Reader) readMovie(moov box) error {
	var mvhd gomp4.Mvhd
	if err := moov.find("mvhd").decode(&mvhd); err != nil {
		return err
	}
	for i, trak := range moov.all("trak") {
		t := &track{}
		err := t.describe(trak.find("mdia", "minf", "stbl", "stsd"))
		if errors.Is(err, errors.ErrUnsupported) {
			r.LeaveOut(i+1, err)
			continue
		}
		if err == nil {
			err = r.readTrack(t, trak, mvhd.Timescale)
		}
		if err != nil {
			return fmt.Errorf("track %d: %w", i+1, err)
		}
		r.tracks = append(r.tracks, t)
	}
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

func (r *Reader) readTrack(t *track, trak box, movieScale uint32) error {
	var tkhd gomp4.Tkhd
	var mdhd gomp4.Mdhd
	var elst gomp4.Elst
	if err := cmp.Or(
		trak.find("tkhd").decode(&tkhd),
		trak.find("mdia", "mdhd").decode(&mdhd),
		trak.find("edts", "elst").decodeIfPresent(&elst),
	); err != nil {
		return err
	}
	t.id = tkhd.TrackID
	t.timescale = mdhd.Timescale
	if t.timescale == 0 || movieScale == 0 {
		return errors.New("its time scale is zero")
	}

	t.Orientation = orientationOf(tkhd.Matrix)

	if err := r.readSampleTable(t, trak.find("mdia", "minf", "stbl")); err != nil {
		return err
	}

	// Empty edits delay the track; the first real one says where its media starts and ends.
	for i := range elst.Entries {
		if start := elst.GetMediaTime(i); start >= 0 {
			t.shift -= tick.Duration(start, t.timescale)
			if i+1 < len(elst.Entries) {
				r.Warn("track %d is sent whole: only the first cut of its edit list applies", t.id)
			} else if length := int64(elst.GetSegmentDuration(i)); length > 0 {
				t.cutAt(start + tick.Rescale(length, int64(movieScale), int64(t.timescale)))
			}
			break
		}
		t.shift += tick.Duration(int64(elst.GetSegmentDuration(i)), movieScale)
	}
	return nil
}

// cutAt drops the last samples, as far as they would be shown at or after end.
func (t *track) cutAt(end int64) {
	for n := len(t.samples); n > 0 && t.samples[n-1].dts+int64(t.samples[n-1].ptsOffset) >= end; n-- {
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

	t.samples = slices.Grow(t.samples, len(stsz.EntrySize))
	var n uint32 // samples so far
	for chunk := 0; chunk < len(co64.ChunkOffset) && len(layout) > 0; chunk++ {
		for len(layout) > 1 && int64(layout[1].FirstChunk) <= int64(chunk)+1 {
			layout = layout[1:]
		}
		offset := int64(co64.ChunkOffset[chunk])
		for range min(layout[0].SamplesPerChunk, stsz.SampleCount-n) {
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
