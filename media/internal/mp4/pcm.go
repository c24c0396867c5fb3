package mp4

import (
	"bytes"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/tick"
	"github.com/dccpmedia/dccpmedia/media/internal/container"
)

// In MP4 a sample of PCM is one value for each channel. An index of those would be larger than the sound, so
// reader and writer both deal in runs of them.

// addPCM adds count samples that lie together at offset.
func (r *Reader) addPCM(t *track, offset int64, count uint32) error {
	size := int64(t.sound.SampleSize)
	for left := int64(count) * size; left > 0; {
		n := min(left, int64(container.PCMFrameSize(t.sound)))
		duration := tick.Rescale(n/size, int64(t.sound.Rate), int64(t.timescale))
		if err := r.add(t, sample{offset: offset, size: uint32(n), key: true}, uint32(duration)); err != nil {
			return err
		}
		offset += n
		left -= n
	}
	return nil
}

// fitPCM makes a frame follow straight on from the one before, since the samples of PCM cannot last longer to
// cover a gap. Silence fills any that is more than the rounding of another container.
func (t *outTrack) fitPCM(s *outSample) {
	const rounding, longestGap = 2 * time.Millisecond, 10 * time.Second
	size := int64(t.sound.SampleSize)
	s.data = s.data[:int64(len(s.data))/size*size]
	if t.hasPCM {
		gap := s.pts - t.nextPCM
		if gap > tick.Count(rounding, t.timescale) {
			silence := min(min(gap, tick.Count(longestGap, t.timescale))*size, fragmentBytes/size*size)
			s.data = append(bytes.Repeat([]byte{t.sound.Silence}, int(silence)), s.data...)
		}
		s.pts = t.nextPCM
	}
	t.hasPCM = true
	t.nextPCM = s.pts + int64(len(s.data))/size
}
