package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/dccpmedia/dccpmedia/media"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// play moves the input's frames into a session. Unlike media.Play, it returns when ctx or the session ends even
// if the input is waiting for data.
func (in *Input) play(ctx context.Context, session *rtpdccp.Session, paced bool) error {
	tracks := in.frames.Tracks()
	player, err := media.NewPlayer(session, tracks, &media.Config{Unpaced: !paced, Warn: in.warn})
	if err != nil {
		return err
	}
	for i, t := range tracks {
		if stream := player.Stream(i); stream != nil && isVideo(t) {
			in.ladder.target = stream.TargetBitrate
			break
		}
	}

	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	frames, ended := make(chan media.Frame), make(chan error, 1)
	go func() { ended <- in.readInto(ctx, frames) }() // nothing can interrupt the read of a pipe
	go func() {
		select {
		case <-session.Done():
			cancel(cmp.Or(session.Err(), transport.ErrPeerClosed))
		case <-ctx.Done():
		}
	}()
	for ctx.Err() == nil {
		select {
		case f := <-frames:
			if err := player.Write(ctx, f); err != nil {
				return err
			}
			if player.Stream(f.Track) != nil {
				in.advance(f.PTS)
			}
		case err := <-ended:
			return cmp.Or(context.Cause(ctx), err)
		case <-ctx.Done():
		}
	}
	return context.Cause(ctx)
}

// readInto passes frames on until the input or ctx ends.
func (in *Input) readInto(ctx context.Context, frames chan<- media.Frame) error {
	for {
		f, err := in.frames.Read()
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return fmt.Errorf("reading %s: %w", in.Name, withoutPath(err))
		}
		select {
		case frames <- f:
		case <-ctx.Done():
		}
	}
}
