package transfer

import (
	"errors"
	"io"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/media"
)

// A looper gives a file's frames again and again. Each round starts when the longest track of the one before
// is over, so the tracks stay in step.
type looper struct {
	frameSource // of this round
	reopen      opener
	offset      time.Duration // what this round adds to the file's times
	spans       []span        // of this round, by track
}

func newLooper(firstRound frameSource, reopen opener) *looper {
	return &looper{frameSource: firstRound, reopen: reopen, spans: make([]span, len(firstRound.Tracks()))}
}

func (l *looper) Read() (media.Frame, error) {
	f, err := l.frameSource.Read()
	if errors.Is(err, io.EOF) {
		if err := l.restart(); err != nil {
			return media.Frame{}, err
		}
		f, err = l.frameSource.Read()
	}
	if err != nil {
		return f, err
	}
	l.spans[f.Track].add(f.PTS)
	f.PTS += l.offset
	f.DTS += l.offset
	return f, nil
}

func (l *looper) restart() error {
	next, err := l.reopen(ignoreWarning)
	if err != nil {
		return err
	}
	if !slices.EqualFunc(next.Tracks(), l.Tracks(), sameCodec) {
		return errors.New("it changed while it was being sent")
	}
	var period time.Duration
	for _, s := range l.spans {
		period = max(period, s.length())
	}
	clear(l.spans)
	l.frameSource = next
	l.offset += period
	return nil
}

// sameCodec ignores the parameters, which a keyframe can change.
func sameCodec(a, b media.Track) bool { return a.Codec.Name == b.Codec.Name }

// A span is the time that a track's frames cover.
type span struct {
	frames      int
	first, last time.Duration // the least and the greatest PTS
}

func (s *span) add(pts time.Duration) {
	if s.frames == 0 {
		s.first, s.last = pts, pts
	}
	s.frames++
	s.first = min(s.first, pts)
	s.last = max(s.last, pts)
}

// length gives the last frame the average duration, since files do not always say how long it lasts.
func (s span) length() time.Duration {
	const stillPicture = time.Second / 25
	switch {
	case s.frames == 0:
		return 0
	case s.last == s.first:
		return stillPicture
	default:
		return s.last - s.first + (s.last-s.first)/time.Duration(s.frames-1)
	}
}
