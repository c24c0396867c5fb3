package transfer

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/dccpmedia/dccpmedia/media"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
	"github.com/dccpmedia/dccpmedia/signaling"
)

// start begins to read the input, unless that has been done. It runs before the first call, so that a live input is
// not kept waiting, and the reading goes on between calls.
func (in *Input) start(lossless bool) {
	if in.feed.Load() != nil {
		return
	}
	in.ladder.target = func() float64 { return in.video.Load().TargetBitrate() }
	cfg := &media.Config{Timing: in.timing, Unpaced: lossless && !in.loops, AddTrack: in.addTrack, Warn: in.warn}
	feed := media.NewFeed(in.frames, cfg)
	in.feed.Store(feed)
	in.closers = append(in.closers, feed)
}

// tracks returns what to negotiate for the next session.
func (in *Input) tracks() (tracks []negotiator.Track) {
	for _, t := range in.feed.Load().Tracks() {
		tracks = append(tracks, sentTrack(t))
	}
	return tracks
}

func sentTrack(t media.Track) negotiator.Track {
	codecs := []rtpdccp.Codec{t.Codec}
	return negotiator.Track{Kind: t.Kind(), Direction: sdpdccp.SendOnly, Codecs: codecs, Label: t.Label}
}

// addTrack negotiates a track that the input has gained.
func (in *Input) addTrack(ctx context.Context, t media.Track) (*rtpdccp.Stream, error) {
	return in.session.Load().AddTrack(ctx, sentTrack(t))
}

// An inputError is a fault of the input, as opposed to one of the call.
type inputError struct{ error }

func (e inputError) Unwrap() error { return e.error }

// play moves the input's frames into a session, until the input, the session or ctx ends. It may be called again with
// another session, which joins the stream where it has got to.
func (in *Input) play(ctx context.Context, session *signaling.Session) error {
	in.session.Store(session)
	for _, stream := range session.Streams() {
		section := stream.Media()
		in.video.Store(stream)
		if section.Send != nil && section.Kind == "video" {
			break
		}
	}
	return in.explain(in.feed.Load().Play(ctx, session.Session))
}

// idle lets the stream run on between two sessions. It fails if the input ends before ctx does.
func (in *Input) idle(ctx context.Context) error {
	if err := in.feed.Load().Idle(ctx); err != nil {
		return in.explain(err)
	}
	return fmt.Errorf("%s ended while there was no receiver", in.Name)
}

func (in *Input) explain(err error) error {
	if fault, ok := errors.AsType[*media.SourceError](err); ok {
		return inputError{fmt.Errorf("reading %s: %w", in.Name, withoutPath(fault.Err))}
	}
	return err
}

// Position returns the greatest PTS that has been played. Any goroutine may call it.
func (in *Input) Position() time.Duration {
	if feed := in.feed.Load(); feed != nil {
		return feed.Position()
	}
	return 0
}
