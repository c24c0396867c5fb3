package ts

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/media/internal/elementary"
)

// How far a new Reader looks for the first frame of each track.
const (
	probeTime  = 12 * time.Second
	probeBytes = 24 << 20
	// soundPatience is how long, by the clock, a pipe's other tracks wait for sound that has not begun. A pipe that
	// has not given probeTime of media by then may well be live.
	soundPatience = time.Second
)

var errNoEarlyFrame = errors.New("it has no usable frame near the start")

func (s *stream) isAwaited() bool { return !s.begun && s.fault == nil }

// probe reads until the tracks are known. It reports whether it has stopped waiting for sound that may yet come.
func (r *Reader) probe() (expectsSound bool) {
	var readyAt time.Time // when only sound was first missing
	for size := 0; r.err == nil && size < probeBytes; size += packetLen {
		r.step()
		if r.frames.Len() == 0 && !r.listed {
			continue
		}
		if !slices.ContainsFunc(r.streams, (*stream).isAwaited) {
			return false
		}
		if r.frames.Len() == 0 {
			continue
		}
		first, last := r.frames.At(0), r.frames.At(r.frames.Len()-1)
		awaitsVideo := slices.ContainsFunc(r.streams, func(s *stream) bool {
			return s.isAwaited() && codec.IsVideo(s.Codec)
		})
		if !awaitsVideo && readyAt.IsZero() {
			readyAt = r.packets.arrived
		}
		if !awaitsVideo && r.packets.arrived.Sub(readyAt) > soundPatience {
			return true
		}
		isLive := last.Arrived.Sub(first.Arrived) > probeTime/2
		if last.DTS-first.DTS > probeTime && (!isLive || !slices.ContainsFunc(r.streams, (*stream).awaitsKeyframe)) {
			return false
		}
	}
	return false
}

// awaitsKeyframe reports whether a stream has had pictures, but none to begin with.
func (s *stream) awaitsKeyframe() bool { return s.isAwaited() && s.video.times.running }

// settleTracks leaves out the streams that have not begun, but for sound that is expected and can be described.
// Where tracks are followed, the others that may yet begin are still read.
func (r *Reader) settleTracks(expectsSound bool) {
	r.settled = true
	r.streams = slices.DeleteFunc(r.streams, func(s *stream) bool {
		if expectsSound && s.isAwaited() {
			s.assumeConfig()
		}
		switch {
		case s.begun:
			r.tracks = append(r.tracks, s)
		case s.fault == nil && r.followsTracks:
			r.LeaveOut(s.number, fmt.Errorf("%w; it joins if one comes", errNoEarlyFrame))
		default:
			r.leaveOut(s.number, cmp.Or(s.fault, errNoEarlyFrame))
			return true
		}
		return false
	})
}

// assumeConfig lets a stream of sound begin without a frame, if the table of streams or a guess can describe it.
func (s *stream) assumeConfig() {
	if _, isADTS := s.audio.cutter.(*elementary.ADTS); isADTS {
		// If the guess is wrong, the frames will say so themselves.
		const usualRate, stereo = 48000, 2
		s.Config, _ = codec.AACLowComplexity(usualRate, stereo)
		s.audio.cutter = elementary.NewADTS(s.Config)
	}
	_, err := s.Codec.Sound(s.Config)
	s.begun = err == nil
}
