package media

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/internal/wake"
	"github.com/dccpmedia/dccpmedia/media/internal/live"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// Timing says when the frames of an input enter a session, and so when their latency starts to run.
type Timing int

const (
	// TimingAuto paces a file. It paces any other input too, until that has kept pace with the clock for a second,
	// and again if it runs ahead.
	TimingAuto Timing = iota
	// TimingLive has frames enter as they arrive. Those that arrive while there is no session are discarded.
	TimingLive
	// TimingPaced has frames enter at their decoding times. The input waits for the first session.
	TimingPaced
)

// A Source gives frames, as a [Reader] does.
type Source interface {
	// Tracks may grow at its end. It is asked again for a frame whose index is new.
	Tracks() []Track
	// Read returns the next frame, or io.EOF after the last. It arrived at its Entered, or now if that is zero.
	Read() (Frame, error)
}

// A SourceError says that a Feed's source has failed, so that another session would get no more.
type SourceError struct{ Err error }

func (e *SourceError) Error() string { return e.Err.Error() }

// Unwrap returns the source's own error.
func (e *SourceError) Unwrap() error { return e.Err }

// A Feed reads a source on a goroutine of its own, and plays it to one session after another. Make it before the
// call: a live source is then never kept waiting, and the session starts with its newest keyframe.
type Feed struct {
	firstTracks int // how many the source began with
	cfg         Config

	mu       sync.Mutex
	tracks   []Track   // only the source's goroutine changes them
	due      sync.Cond // Play waits here for a frame
	wanted   sync.Cond // the source's goroutine waits here for room
	schedule *live.Schedule[rtpdccp.Frame]
	position time.Duration
	earlier  time.Duration // the position when the session began, whose own time starts at zero
	err      error         // why the source has ended
	closed   bool
}

// NewFeed takes over the reading of a source. It calls Config.Warn from its own goroutine too.
func NewFeed(source Source, cfg *Config) *Feed {
	f := &Feed{tracks: source.Tracks(), cfg: cfg.withDefaults()}
	f.firstTracks = len(f.tracks)
	f.due.L = &f.mu
	f.wanted.L = &f.mu

	var file *fileReader
	if reader, ok := source.(interface{ container() *fileReader }); ok {
		file = reader.container()
	}
	isFile := file != nil && !file.isPipe
	options := live.Options{
		Live:    f.cfg.Timing == TimingLive,
		Paced:   f.cfg.Timing == TimingPaced || f.cfg.Timing == TimingAuto && isFile,
		Unpaced: f.cfg.Unpaced,
	}
	for _, t := range f.tracks {
		options.IsVideo = append(options.IsVideo, t.Kind() == codec.Video)
	}
	f.schedule = live.NewSchedule[rtpdccp.Frame](options)
	if file != nil && f.schedule.ReadsFreely() {
		file.frames.StopWaiting() // the schedule puts in order what has arrived
	}
	go f.read(source, file)
	return f
}

// read runs until the source or the feed ends. file is nil unless the source reads a container.
func (f *Feed) read(source Source, file *fileReader) {
	watches := make([]codec.StartWatch, len(f.tracks))
	for f.awaitRoom() {
		frame, err := source.Read()
		if err == nil && frame.Track >= len(f.tracks) {
			f.addTracks(source.Tracks())
			watches = append(watches, make([]codec.StartWatch, len(f.tracks)-len(watches))...)
		}
		if err == nil {
			err = checkTrack(frame, len(f.tracks))
		}
		if err != nil {
			f.end(err)
			return
		}
		if file != nil {
			frame.Entered = file.arrived
		}
		frame.Entered = cmp.Or(frame.Entered, time.Now())
		isLive := f.add(frame)
		c := codec.ByRTPName(f.tracks[frame.Track].Codec.Name)
		needsNoStart := frame.Keyframe || !isLive || !codec.IsVideo(c)
		if warning := watches[frame.Track].Observe(frame.Entered, needsNoStart, frame.Track+1, c); warning != "" {
			f.cfg.Warn(warning)
		}
	}
}

// addTracks takes all of the source's tracks, some of which may be new.
func (f *Feed) addTracks(all []Track) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for i := len(f.tracks); i < len(all); i++ {
		f.tracks = append(f.tracks, all[i])
		f.schedule.AddTrack(all[i].Kind() == codec.Video)
	}
}

// Tracks returns the source's tracks so far, which are those to negotiate for the next session. Any goroutine may
// call it.
func (f *Feed) Tracks() []Track {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Clone(f.tracks)
}

func (f *Feed) awaitRoom() (isOpen bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for !f.closed && !f.schedule.WantsFrame() {
		f.wanted.Wait()
	}
	return !f.closed
}

func (f *Feed) add(frame Frame) (isLive bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.schedule.Add(live.Frame[rtpdccp.Frame]{
		Value:    frame.Frame,
		Track:    frame.Track,
		Size:     len(frame.Data),
		Keyframe: frame.Keyframe,
		PTS:      frame.PTS,
		DTS:      frame.DTS,
		Arrived:  frame.Entered,
	})
	f.due.Signal()
	return f.schedule.IsLive()
}

func (f *Feed) end(err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.err = io.EOF
	if !errors.Is(err, io.EOF) {
		f.err = &SourceError{Err: err}
	}
	f.schedule.End()
	f.due.Signal()
}

// Play streams to a session that was negotiated with the codecs of the source's tracks. It returns nil once the
// source's last frame has been written, and otherwise a *SourceError or the error of the session or ctx. A wait for
// room in a stream's queue ends only with the session.
//
// Play may then be called with another session. A session that joins in mid-stream starts at a keyframe, with its
// time at zero. A file's clock runs on between sessions, unless they are lossless.
func (f *Feed) Play(ctx context.Context, session *rtpdccp.Session) error {
	player, err := newGrowingPlayer(session, f.Tracks, f.firstTracks, f.cfg)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	go func() {
		select {
		case <-session.Done():
			cancel(cmp.Or(session.Err(), transport.ErrPeerClosed))
		case <-ctx.Done():
		}
	}()
	defer wake.OnDone(ctx, &f.due)()

	f.begin(session.Config())
	defer f.leave()
	for {
		frame, err := f.next(ctx)
		if errors.Is(err, io.EOF) && ctx.Err() == nil {
			return player.admit(ctx, true)
		}
		if _, hasFailed := errors.AsType[*SourceError](err); hasFailed {
			_ = player.admit(ctx, true) // the frames before the fault are good, and the fault is what to tell
		}
		if err == nil {
			err = player.write(ctx, frame)
		}
		if err != nil {
			return err
		}
	}
}

// Idle takes the place of Play between two sessions. It discards a file's frames as they fall due, so that the
// next session need not catch up. It returns nil if the source ends, and otherwise a *SourceError or ctx's error.
func (f *Feed) Idle(ctx context.Context) (err error) {
	defer wake.OnDone(ctx, &f.due)()
	err = f.awaitUnlessPaced(ctx)
	if err == nil {
		f.begin(rtpdccp.Config{})
		defer f.leave()
	}
	for err == nil {
		_, err = f.next(ctx)
	}
	if errors.Is(err, io.EOF) && ctx.Err() == nil {
		return nil
	}
	return err
}

// awaitUnlessPaced returns nil once the source is not live. Until then it leaves the frames to the schedule, which
// keeps the newest keyframe for the next session.
func (f *Feed) awaitUnlessPaced(ctx context.Context) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	for f.schedule.IsLive() {
		if err := cmp.Or(context.Cause(ctx), f.err); err != nil {
			return err
		}
		if f.closed {
			return net.ErrClosed
		}
		f.due.Wait()
	}
	return nil
}

func (f *Feed) begin(session rtpdccp.Config) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.earlier = f.position
	f.schedule.Begin(time.Now(), session.Latency, session.Lossless)
	f.wanted.Signal()
}

func (f *Feed) leave() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.schedule.Leave()
}

// next waits until a frame is due.
func (f *Feed) next(ctx context.Context) (Frame, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for ctx.Err() == nil && !f.closed {
		next, ok, due := f.schedule.Next(time.Now())
		f.wanted.Signal()
		if ok {
			frame := Frame{Frame: next.Value, Track: next.Track, DTS: next.DTS}
			frame.PTS = next.PTS
			frame.Entered = next.Entered
			f.position = max(f.position, f.earlier+frame.PTS)
			return frame, nil
		}
		if f.schedule.IsOver() {
			return Frame{}, f.err
		}
		wake.WaitUntil(&f.due, due)
	}
	return Frame{}, cmp.Or(context.Cause(ctx), net.ErrClosed)
}

// Position returns the greatest PTS that has been played, added up over all sessions. Any goroutine may call it.
func (f *Feed) Position() time.Duration {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.position
}

// Close stops the reading, and ends Play. It does not close the source, and cannot interrupt a read that waits.
func (f *Feed) Close() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.closed = true
	f.wanted.Signal()
	f.due.Signal()
	return nil
}
