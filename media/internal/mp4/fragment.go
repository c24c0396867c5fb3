package mp4

import (
	"cmp"
	"encoding/binary"
	"errors"

	gomp4 "github.com/abema/go-mp4"
)

// The flags of a trun box, and of a sample (ISO/IEC 14496-12 §8.8).
const (
	trunDataOffset = 0x001
	trunFirstFlags = 0x004
	trunDuration   = 0x100
	trunSize       = 0x200
	trunFlags      = 0x400

	sampleNotSync = 0x10000

	// maxRun bounds a run whose samples take no space in the box.
	maxRun = 1 << 20
)

func pick[T any](present bool, value, otherwise T) T {
	if present {
		return value
	}
	return otherwise
}

// readFragment adds the samples of the moof box that starts at byte start.
func (r *Reader) readFragment(moof box, start int64) error {
	next := start // where the previous track's data ended
	for _, traf := range moof.all("traf") {
		var tfhd gomp4.Tfhd
		var tfdt gomp4.Tfdt
		if err := cmp.Or(traf.find("tfhd").decode(&tfhd), traf.find("tfdt").decodeIfPresent(&tfdt)); err != nil {
			return err
		}
		t := cmp.Or(r.track(tfhd.TrackID), &track{}) // one that is left out still takes up space
		if traf.find("tfdt").body != nil {
			t.end = int64(tfdt.GetBaseMediaDecodeTime())
		}
		defaults := gomp4.TrunEntry{
			SampleDuration: pick(tfhd.CheckFlag(gomp4.TfhdDefaultSampleDurationPresent),
				tfhd.DefaultSampleDuration, t.defaults.DefaultSampleDuration),
			SampleSize: pick(tfhd.CheckFlag(gomp4.TfhdDefaultSampleSizePresent),
				tfhd.DefaultSampleSize, t.defaults.DefaultSampleSize),
			SampleFlags: pick(tfhd.CheckFlag(gomp4.TfhdDefaultSampleFlagsPresent),
				tfhd.DefaultSampleFlags, t.defaults.DefaultSampleFlags),
		}
		entry := pick(tfhd.CheckFlag(gomp4.TfhdSampleDescriptionIndexPresent),
			tfhd.SampleDescriptionIndex, t.defaults.DefaultSampleDescriptionIndex)
		t.fragmentEntry = uint8(entry - 1) // the file counts from one
		base := pick(tfhd.CheckFlag(gomp4.TfhdDefaultBaseIsMoof), start, next)
		base = pick(tfhd.CheckFlag(gomp4.TfhdBaseDataOffsetPresent), int64(tfhd.BaseDataOffset), base)
		next = base
		for _, b := range traf.all("trun") {
			var err error
			next, err = r.readRun(t, b, defaults, base, next)
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// readRun returns where the run's data ends.
func (r *Reader) readRun(t *track, b box, defaults gomp4.TrunEntry, base, next int64) (int64, error) {
	if len(b.body) >= 8 && binary.BigEndian.Uint32(b.body[4:]) > maxRun {
		return 0, errors.New("a trun box is damaged: it counts over a million samples")
	}
	var trun gomp4.Trun
	if err := b.decode(&trun); err != nil {
		return 0, err
	}
	next = pick(trun.CheckFlag(trunDataOffset), base+int64(trun.DataOffset), next)
	for i, e := range trun.Entries {
		flags := pick(trun.CheckFlag(trunFlags), e.SampleFlags, defaults.SampleFlags)
		s := sample{
			offset:    next,
			entry:     t.fragmentEntry,
			size:      pick(trun.CheckFlag(trunSize), e.SampleSize, defaults.SampleSize),
			ptsOffset: int32(trun.GetSampleCompositionTimeOffset(i)),
			key:       pick(i == 0 && trun.CheckFlag(trunFirstFlags), trun.FirstSampleFlags, flags)&sampleNotSync == 0,
		}
		duration := pick(trun.CheckFlag(trunDuration), e.SampleDuration, defaults.SampleDuration)
		if err := r.add(t, s, duration); err != nil {
			return 0, err
		}
		next += int64(s.size)
	}
	return next, nil
}
