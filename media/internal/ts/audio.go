package ts

import (
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/media/internal/container"
	"github.com/dccpmedia/dccpmedia/media/internal/elementary"
)

// audioState is the part of a stream that only sound has.
type audioState struct {
	cutter elementary.Cutter
	next   time.Duration // when the next frame is due, unless it has a stamp
}

// findSound gives out the frames that are whole.
func (r *Reader) findSound(s *stream) {
	a := &s.audio
	at := 0
	for s.fault == nil {
		var frame []byte
		var size int
		frame, size, s.fault = a.cutter.Cut(s.data[at:])
		if size == 0 {
			break
		}
		if st, found := s.takeStamp(at); found {
			a.next, _ = r.times(s, st)
		}
		at += size
		if len(frame) == 0 || !s.timing.set {
			continue
		}
		if !s.begun {
			s.Codec = a.cutter.Codec()
			s.Config = a.cutter.Config()
			s.begun = true
		}
		r.push(s, container.Frame{Data: slices.Clone(frame), PTS: a.next, DTS: a.next, Key: true})
		a.next += s.Codec.Duration(s.Config, frame)
		s.timing.expect(a.next)
	}
	const longestFrame = 1 << 16
	if len(s.data)-at > longestFrame {
		at = len(s.data)
	}
	s.consume(at)
}
