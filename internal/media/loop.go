package media

import (
	"errors"
	"io"
	"slices"
	"time"
)

type looper struct {
	Reader
	reopen   func() (Reader, error)
	warnings []string // of the first round, once it is over
	offset   time.Duration
	spans    []span // of this round
}

// span is the time that a track's frames cover.
type span struct {
	frames      int
	first, last time.Duration
}

// length gives the last frame the average duration.
func (s span) length() time.Duration {
	const still = time.Second / 25
	if s.last == s.first {
		return still
	}
	return s.last - s.first + (s.last-s.first)/time.Duration(s.frames-1)
}

// Loop returns r's frames and then, without end, those of the readers from reopen.
// Each round starts when the longest track of the one before is over, so the tracks
// stay in step.
func Loop(r Reader, reopen func() (Reader, error)) Reader {
	return &looper{Reader: r, reopen: reopen, spans: make([]span, len(r.Tracks()))}
}

func (l *looper) Warnings() []string {
	if l.offset > 0 {
		return l.warnings
	}
	return l.Reader.Warnings()
}

func (l *looper) Read() (Frame, error) {
	f, err := l.Reader.Read()
	if errors.Is(err, io.EOF) {
		if err = l.restart(); err == nil {
			f, err = l.Reader.Read()
		}
	}
	if err != nil {
		return f, err
	}
	s := &l.spans[f.Track]
	if s.frames++; s.frames == 1 {
		s.first, s.last = f.PTS, f.PTS
	}
	s.first, s.last = min(s.first, f.PTS), max(s.last, f.PTS)
	f.PTS, f.DTS = f.PTS+l.offset, f.DTS+l.offset
	return f, nil
}

func (l *looper) restart() error {
	next, err := l.reopen()
	if err != nil {
		return err
	}
	if !slices.EqualFunc(next.Tracks(), l.Tracks(), func(a, b Track) bool { return a.Codec == b.Codec }) {
		return errors.New("it changed while it was being sent")
	}
	var period time.Duration
	for _, s := range l.spans {
		if s.frames > 0 {
			period = max(period, s.length())
		}
	}
	clear(l.spans)
	l.warnings = l.Warnings()
	l.Reader, l.offset = next, l.offset+period
	return nil
}
