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

// opusCutter takes off the control header that each Opus packet has in a transport stream.
type opusCutter struct{ config []byte }

func (c opusCutter) Config() []byte { return c.config }

func (opusCutter) Cut(b []byte) (frame []byte, size int, _ error) {
	const startTrim, endTrim, extension = 0x10, 0x08, 0x04
	if len(b) < 3 {
		return nil, 0, nil
	}
	if b[0] != 0x7f || b[1]&0xe0 != 0xe0 {
		return nil, 1, nil
	}
	at, length := 2, 0
	for more := true; more; at++ {
		if at == len(b) {
			return nil, 0, nil
		}
		length += int(b[at])
		more = b[at] == 0xff
	}
	for _, trim := range []byte{startTrim, endTrim} {
		if b[1]&trim != 0 {
			at += 2
		}
	}
	if b[1]&extension != 0 {
		if at >= len(b) {
			return nil, 0, nil
		}
		at += 1 + int(b[at])
	}
	size = at + length
	if size > len(b) {
		return nil, 0, nil
	}
	return b[at:size], size, nil
}
