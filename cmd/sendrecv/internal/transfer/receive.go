package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"syscall"

	"github.com/dccpmedia/dccpmedia/media"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
	"github.com/dccpmedia/dccpmedia/signaling"
)

// Receive records the peer's stream to out. If ctx ends, so does the recording, in order.
func Receive(ctx context.Context, out *Output, peer *Peer) error {
	peer.Config.AllowNewTracks = true
	rec := &recording{out: out, warn: peer.Events.Warning}
	use := func(session *signaling.Session) error { return receiveFrom(session, rec, peer) }
	err := peer.serve(ctx, job{tracks: receivingTracks, use: use})
	return cmp.Or(rec.close(), err)
}

// receiveFrom records one session, and finishes the recording unless another may follow.
func receiveFrom(session *signaling.Session, rec *recording, peer *Peer) error {
	err := record(session, rec)
	ended, _ := errors.AsType[*interruption](err)
	_, isUnfit := errors.AsType[unfitError](err)
	isLossless := session.Config().Lossless
	switch {
	case isUnfit && peer.Reconnect && peer.Listen != "": // the next caller may suit
		session.Abort()
		return &interruption{cause: err, failure: err}
	case ended == nil:
		session.Abort()
		return err
	case peer.Reconnect && !isLossless:
		return err
	}

	// The output is closed first, since a lossless sender takes an orderly end to mean that all is stored.
	if err := cmp.Or(rec.close(), rec.out.explain(rec.out.Close())); err != nil {
		session.Abort()
		return err
	}
	switch {
	case ended.failure != nil && isLossless && peer.Reconnect:
		return fmt.Errorf("%w; %w", ended.failure, errLosslessBroken)
	case ended.failure != nil && isLossless:
		return ended.failure
	case ended.failure != nil:
		return ended
	case rec.written == 0:
		session.Abort()
		return errors.New("the call ended before any frame arrived")
	default:
		return nil // everything has arrived, whatever becomes of the goodbyes
	}
}

// receivingTracks are what a receiver can record. When it makes the offer it must guess what the sender has, so
// it leaves room for sound in a few languages.
func receivingTracks() []negotiator.Track {
	video := negotiator.Track{Kind: "video", Direction: sdpdccp.RecvOnly, Codecs: media.Codecs("video")}
	audio := negotiator.Track{Kind: "audio", Direction: sdpdccp.RecvOnly, Codecs: media.Codecs("audio")}
	return []negotiator.Track{video, audio, audio, audio}
}

// record reads every stream to its end, and then returns an interruption. What arrived is written even after a
// failure. Any other error is the output's.
func record(session *signaling.Session, rec *recording) error {
	in, err := media.FollowSession(session.Session)
	if err != nil {
		return unfitError{err}
	}
	defer in.Close()
	if err := rec.begin(in.Tracks()); err != nil {
		return err
	}
	frames, stop := rec.out.playOut(in, session.Session)
	defer stop()
	f, readErr := frames.Read()
	for ; readErr == nil; f, readErr = frames.Read() {
		if f.Track >= len(rec.places) {
			rec.gain(in.Tracks())
		}
		if err := rec.write(f); err != nil {
			return err
		}
	}
	if err := rec.release(); err != nil {
		return err
	}
	switch {
	case errors.Is(session.Err(), signaling.ErrReplaced): // its streams were closed, as at an orderly end
		return &interruption{cause: session.Err(), failure: session.Err()}
	case errors.Is(readErr, io.EOF):
		return &interruption{}
	default:
		return &interruption{cause: readErr, failure: readErr}
	}
}

// explain words the error of a write, if there is one.
func (o *Output) explain(err error) error {
	if err == nil {
		return nil
	}
	if errors.Is(err, syscall.EPIPE) {
		return fmt.Errorf("the program that reads %s has gone", o.name)
	}
	return fmt.Errorf("writing %s: %w", o.name, withoutPath(err))
}
